"""The formula for a violation, over arrays."""

import numpy as np

from cc_core.support.memory cimport reals_of


def violations(values, lower, upper):
    """Of each value, for one vector or a stack of them."""
    out = np.array(values, float, order="C")
    cdef Py_ssize_t first, i, count = out.shape[out.ndim - 1], size = out.size
    cdef const double* low = reals_of(lower, count, "lower")
    cdef const double* high = reals_of(upper, count, "upper")
    cdef double* gap = reals_of(out, size, "values")
    for first in range(size // count if count else 0):
        for i in range(count):
            gap[first * count + i] = violation(gap[first * count + i], low[i], high[i])
    return out
