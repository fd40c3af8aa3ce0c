"""The mixed complementarity problem as arrays: its residual, presolve and active-set steps."""
