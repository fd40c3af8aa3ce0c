"""Curves as expression graphs, and the arithmetics in which they are evaluated."""
