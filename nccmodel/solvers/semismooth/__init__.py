"""Semismooth Newton on one unknown for each market and each firm."""
