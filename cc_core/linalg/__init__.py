"""Sparse orderings and factorisations."""
