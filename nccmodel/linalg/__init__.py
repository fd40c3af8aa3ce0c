"""Sparse linear algebra: KKT systems, and the orderings and factorisations that solve them."""
