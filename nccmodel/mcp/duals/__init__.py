"""The choice among the optimal duals of a solution."""
