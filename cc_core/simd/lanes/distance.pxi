# Squared Euclidean distances from one point to many, in two layouts.


cdef void distances_by_point(const double* x, const double* points, const int* which, Py_ssize_t count, Py_ssize_t n,
                             double* out) noexcept nogil:
    """To the rows `which` of a row-major array: for many variables."""
    cdef Py_ssize_t k, j, r
    cdef const double* y
    cdef pack gap
    cdef pack[4] sums
    for k in range(count):
        y = points + which[k] * n
        for r in range(4):
            sums[r] = splat(0)
        for j in range(n // (4 * WIDTH)):
            for r in range(4):
                gap = (<const pack*>x)[4 * j + r] - (<const pack*>y)[4 * j + r]
                sums[r] = sums[r] + gap * gap
        out[k] = sum_of(sums[0] + sums[1] + sums[2] + sums[3])
        for j in range(n - n % (4 * WIDTH), n):
            out[k] += (x[j] - y[j]) * (x[j] - y[j])


cdef void distances_by_variable(const double* x, const double* columns, Py_ssize_t stride, Py_ssize_t count,
                                Py_ssize_t n, double* out) noexcept nogil:
    """To the first points of a column-major array: for few variables. Both arrays are padded to 32 points."""
    cdef Py_ssize_t k, j, r
    cdef pack gap
    cdef pack[4] sums
    for k in range((count + 4 * WIDTH - 1) // (4 * WIDTH)):
        for r in range(4):
            sums[r] = splat(0)
        for j in range(n):
            for r in range(4):
                gap = (<const pack*>(columns + j * stride))[4 * k + r] - x[j]
                sums[r] = sums[r] + gap * gap
        for r in range(4):
            (<pack*>out)[4 * k + r] = sums[r]
