"""Exact derivatives of an equilibrium by its inputs, for sensitivities and calibration."""
