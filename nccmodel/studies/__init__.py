"""Comparisons, sensitivities and sweeps."""
