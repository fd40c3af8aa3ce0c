"""Fitting a network's inputs to observed results."""
