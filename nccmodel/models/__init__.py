"""The Pyomo models: writing them, and reading them back."""
