"""The mixed complementarity problem as arrays: its residual, KKT systems, presolve and polishing."""
