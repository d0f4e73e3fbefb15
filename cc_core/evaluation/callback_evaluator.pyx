"""The evaluator of a model made of Python functions."""

cimport cython
from libc.string cimport memcpy

from cc_core.evaluation.evaluator cimport Evaluator, Workspace
from cc_core.simd.kernels cimport kernels_for
from cc_core.simd.program cimport DERIVATIVES, OBJECTIVE, ROWS
from cc_core.support.memory cimport Arena, ints_of, real_array, reals_of


cdef int copy_into(double* out, object array, Py_ssize_t size, str name) except -1:
    memcpy(out, reals_of(array, size, name), size * sizeof(double))
    return 0


@cython.final
cdef class CallbackWorkspace(Workspace):
    cdef object source
    cdef int n, m, nnz, hessian_nnz

    cdef int evaluate(self, int what) noexcept nogil:
        with gil:
            try:
                x = real_array(self.x, self.n)
                if what & ROWS:
                    copy_into(self.values, self.source.constraints(x), self.m, "the constraints")
                    if what & DERIVATIVES:
                        copy_into(self.jacobian, self.source.jacobian(x), self.nnz, "the Jacobian")
                if what & OBJECTIVE:
                    self.values[self.m] = self.source.objective(x)
                    if what & DERIVATIVES:
                        copy_into(self.jacobian + self.nnz, self.source.gradient(x), self.n, "the gradient")
                return 0
            except BaseException as error:
                self.error = error
                return 1

    cdef int prepare_hessian(self) except -1:
        return 0

    cdef int hessian(self, const double* weights, double* out) noexcept nogil:
        with gil:
            try:
                values = self.source.hessian(real_array(self.x, self.n), real_array(weights, self.m + 1))
                return copy_into(out, values, self.hessian_nnz, "the Hessian")
            except BaseException as error:
                self.error = error
                return 1


cdef tuple checked_pattern(tuple pattern, int n_rows, int n):
    indptr, indices = pattern[0].copy(), pattern[1].copy()
    cdef const int* start = ints_of(indptr, n_rows + 1, "indptr")
    cdef const int* columns = ints_of(indices, start[n_rows], "indices")
    cdef int k
    if start[0] or any([start[k] > start[k + 1] for k in range(n_rows)]):
        raise ValueError("indptr must rise from 0")
    for k in range(start[n_rows]):
        if not 0 <= columns[k] < n:
            raise ValueError(f"column index {columns[k]} is out of range")
    indptr.flags.writeable = indices.flags.writeable = False
    return indptr, indices


@cython.final
cdef class CallbackEvaluator(Evaluator):
    """`source` has objective, gradient, constraints, jacobian and, given its pattern, hessian.

    A pattern is a CSR (indptr, indices) with no repeats. That of the Jacobian ends with the dense gradient.
    """

    cdef readonly object source
    cdef tuple second

    def __init__(self, source, int n, tuple pattern not None, tuple hessian_pattern=None):
        self.source, self.n, self.m, self.kernels = source, n, max(0, len(pattern[0]) - 2), kernels_for(None)
        self.indptr, self.indices = checked_pattern(pattern, self.m + 1, n)
        if n < 1 or self.indptr[self.m + 1] - self.indptr[self.m] != n:
            raise ValueError("the pattern must end with a dense row")
        self.second = hessian_pattern and checked_pattern(hessian_pattern, n, n)

    def __reduce__(self):
        return CallbackEvaluator, (self.source, self.n, (self.indptr, self.indices), self.second)

    def with_source(self, source):
        """Return an evaluator that shares this one's patterns and calls another source."""
        cdef CallbackEvaluator other = CallbackEvaluator.__new__(CallbackEvaluator)
        other.source = source
        other.n, other.m, other.kernels = self.n, self.m, self.kernels
        other.indptr, other.indices, other.second = self.indptr, self.indices, self.second
        return other

    def hessian_pattern(self, max_work=None):
        return self.second or Evaluator.hessian_pattern(self)

    cdef Workspace new_workspace(self, int width):
        cdef CallbackWorkspace work = CallbackWorkspace()
        work.source, work.n, work.m, work.nnz, work.arena = self.source, self.n, self.m, self.indptr[self.m], Arena()
        work.x, work.values = work.arena.reals(self.n), work.arena.reals(self.m + 1)
        work.jacobian = work.arena.reals(len(self.indices))
        work.hessian_nnz = len(self.second[1]) if self.second else 0
        return work

    def _at(self, x, int what, Py_ssize_t first, Py_ssize_t last):
        """Straight to the source: the workspace would also evaluate what nobody asked for."""
        reals_of(x, self.n, "x")
        if what & ROWS:
            return self.source.jacobian(x) if what & DERIVATIVES else self.source.constraints(x)
        return self.source.gradient(x) if what & DERIVATIVES else [self.source.objective(x)]
