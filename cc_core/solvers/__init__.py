"""Local solvers that run below the GIL."""
