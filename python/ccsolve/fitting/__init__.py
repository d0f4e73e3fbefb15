"""Least squares: the stand-ins for SciPy's `curve_fit` and `least_squares`."""
