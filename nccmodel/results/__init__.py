"""The equilibrium, its tables and accounts, and the checks behind its status."""
