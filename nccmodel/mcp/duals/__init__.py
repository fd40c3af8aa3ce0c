"""The choice among the duals that support a solution."""
