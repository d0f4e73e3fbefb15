"""Consensus from Cython, with 64-bit indices: where a circle meets the half-plane x - y >= 1."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from cc_core.api cimport cc_api, cc_import, cc_options, cc_problem, cc_report

cdef const cc_api* cc = cc_import()


cdef int evaluate(void* data, const double* x, double* values, double* jacobian) noexcept nogil:
    values[0] = x[0] * x[0] + x[1] * x[1]
    values[1] = x[0] - x[1]
    if jacobian:
        jacobian[0], jacobian[1], jacobian[2], jacobian[3] = 2 * x[0], 2 * x[1], 1, -1
    return 0


def improve(double a, double b, double radius=2):
    cdef int64_t[3] indptr = [0, 2, 4]
    cdef int64_t[4] indices = [0, 1, 0, 1]
    cdef double[2] row_lower = [radius * radius, 1]
    cdef double[2] row_upper = [radius * radius, INFINITY]
    cdef double[2] lower = [-10, -10]
    cdef double[2] upper = [10, 10]
    cdef double[2] x = [a, b]
    cdef cc_problem problem = cc_problem(
        2, 2, sizeof(int64_t), &indptr[0], &indices[0], &row_lower[0], &row_upper[0], &lower[0], &upper[0], NULL)
    cdef cc_options options
    cdef cc_report report
    with nogil:
        cc.default_options(&options)
        options.alpha = 1e-8
        options.beta = 0
        cc.consensus(&problem, evaluate, NULL, &options, x, &report)
    return x[0], x[1], report.status
