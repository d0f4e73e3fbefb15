"""Local solvers behind one small protocol."""
