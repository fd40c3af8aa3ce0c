"""Sparse linear algebra: KKT systems, orderings and factorisations."""
