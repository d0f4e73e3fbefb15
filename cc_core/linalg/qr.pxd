"""The triangle of a QR factorisation, updated by blocks of rows, so that a tall matrix is never stored.

Columns are worked on four numbers at a time, so they must be filled up with zeros to a multiple of four.
"""

from libc.math cimport copysign, fabs, sqrt


cdef inline double dot(const double* a, const double* b, int count) noexcept nogil:
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef Py_ssize_t i
    for i in range(0, count, 4):
        s0 += a[i] * b[i]
        s1 += a[i + 1] * b[i + 1]
        s2 += a[i + 2] * b[i + 2]
        s3 += a[i + 3] * b[i + 3]
    return (s0 + s2) + (s1 + s3)


cdef inline void subtract_multiple(double* target, double factor, const double* source, int count) noexcept nogil:
    cdef double a, b, c, d  # reading before writing lets the compiler use vectors
    cdef Py_ssize_t i
    for i in range(0, count, 4):
        a = target[i] - factor * source[i]
        b = target[i + 1] - factor * source[i + 1]
        c = target[i + 2] - factor * source[i + 2]
        d = target[i + 3] - factor * source[i + 3]
        target[i] = a
        target[i + 1] = b
        target[i + 2] = c
        target[i + 3] = d


cdef inline void absorb_rows(double* triangle, int size, double* block, Py_ssize_t stride, int count) noexcept nogil:
    """Fold `count` rows into an upper triangle by Householder reflections, which destroys them.

    The triangle is stored by rows, and the block by columns that start `stride` apart.
    """
    cdef Py_ssize_t j, k
    cdef double squares, norm, head, factor
    cdef double* row
    cdef double* column
    for j in range(size):
        row = triangle + j * size
        column = block + j * stride
        squares = dot(column, column, count)
        if squares < 1e-290:  # its reflection would overflow
            continue
        norm = sqrt(row[j] * row[j] + squares)
        head = row[j] + copysign(norm, row[j])
        for k in range(j + 1, size):
            factor = (head * row[k] + dot(column, block + k * stride, count)) / (norm * fabs(head))
            row[k] -= factor * head
            subtract_multiple(block + k * stride, factor, column, count)
        row[j] = -copysign(norm, head)
