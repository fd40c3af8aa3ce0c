"""The equilibrium, its accounts and its tables."""
