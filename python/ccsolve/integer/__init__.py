"""Solvers for integer variables, built from the local ones."""
