from libc.math cimport INFINITY, isfinite


cdef inline double clip(double value, double lower, double upper) noexcept nogil:
    return lower if value < lower else upper if value > upper else value


cdef inline double violation(double value, double lower, double upper) noexcept nogil:
    """How far a value is outside its bounds; infinite if it is undefined."""
    return max(lower - value, value - upper, 0.0) if isfinite(value) else INFINITY


cdef inline double largest_violation(const double* values, const double* lower, const double* upper,
                                     Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    cdef double largest = 0
    for i in range(count):
        largest = max(largest, violation(values[i], lower[i], upper[i]))
    return largest
