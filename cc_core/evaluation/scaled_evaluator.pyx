"""Another evaluator's functions in other units."""

cimport cython

from cc_core.evaluation.evaluator cimport Evaluator, Workspace
from cc_core.simd.program cimport DERIVATIVES, OBJECTIVE, ROWS
from cc_core.support.memory cimport Arena, ints_of, reals_of


@cython.final
cdef class ScaledWorkspace(Workspace):
    cdef Workspace inner
    cdef Evaluator original
    cdef const double* units
    cdef const double* factors
    cdef const int* indptr
    cdef const int* indices
    cdef const int* hessian_indptr
    cdef const int* hessian_indices
    cdef Py_ssize_t hessian_size  # with the border, whose variables keep their units
    cdef double* weights

    cdef int pass_on_error(self) noexcept with gil:
        self.error, self.inner.error = self.inner.error, None
        return 1

    cdef int evaluate(self, int what) noexcept nogil:
        cdef Py_ssize_t i, j, k, m = self.original.m
        cdef const double* jacobian = self.inner.jacobian
        for j in range(self.original.n):
            self.inner.x[j] = self.x[j] * self.units[j]
        if self.inner.evaluate(what):
            return self.pass_on_error()
        for i in range(0 if what & ROWS else m, m + 1 if what & OBJECTIVE else m):
            self.values[i] = self.inner.values[i] * self.factors[i]
            if what & DERIVATIVES:
                for k in range(self.indptr[i], self.indptr[i + 1]):
                    self.jacobian[k] = jacobian[k] * self.factors[i] * self.units[self.indices[k]]
        return 0

    cdef int prepare_hessian(self) except -1:
        indptr, indices = self.original.hessian_pattern()
        self.hessian_size = len(indptr) - 1
        self.hessian_indptr = ints_of(indptr, len(indptr), "indptr")
        self.hessian_indices = ints_of(indices, len(indices), "indices")
        return self.inner.prepare_hessian()

    cdef int hessian(self, const double* weights, double* out) noexcept nogil:
        cdef Py_ssize_t i, j, k
        for i in range(self.original.m + 1):
            self.weights[i] = weights[i] * self.factors[i]
        if self.inner.hessian(self.weights, out):
            return self.pass_on_error()
        for j in range(self.original.n):
            for k in range(self.hessian_indptr[j], self.hessian_indptr[j + 1]):
                out[k] *= self.units[j] * self.units[self.hessian_indices[k]]
        for k in range(self.hessian_indptr[self.original.n], self.hessian_indptr[self.hessian_size]):
            if self.hessian_indices[k] < self.original.n:
                out[k] *= self.units[self.hessian_indices[k]]
        return 0


@cython.final
cdef class ScaledEvaluator(Evaluator):
    """`factors[i] * g_i(units * x)`, for the rows and, last, the objective. One point at a time."""

    cdef Evaluator original
    cdef object units, factors
    cdef ScaledEvaluator with_border  # None if it would be the same

    def __init__(self, Evaluator original not None, units, factors):
        reals_of(units, original.n, "units")
        reals_of(factors, original.m + 1, "factors")
        self.original, self.units, self.factors, self.kernels = original, units, factors, original.kernels
        self.n, self.m, self.indptr, self.indices = original.n, original.m, original.indptr, original.indices
        if original.bordered() is not original:
            self.with_border = ScaledEvaluator(original.bordered(), units, factors)

    def bordered(self):
        return self if self.with_border is None else self.with_border

    def hessian_pattern(self, *arguments):
        return self.original.hessian_pattern(*arguments)

    cdef Workspace new_workspace(self, int width):
        cdef ScaledWorkspace work = ScaledWorkspace()
        work.original, work.arena = self.original, Arena()
        work.units, work.factors = reals_of(self.units, self.n, "units"), reals_of(self.factors, self.m + 1, "factors")
        work.indptr = ints_of(self.indptr, self.m + 2, "indptr")
        work.indices = ints_of(self.indices, work.indptr[self.m + 1], "indices")
        work.x, work.jacobian = work.arena.reals(self.n), work.arena.reals(work.indptr[self.m + 1])
        work.values, work.weights = work.arena.reals(self.m + 1), work.arena.reals(self.m + 1)
        return work

    cdef Workspace borrow(self, int width=1):
        cdef ScaledWorkspace work = Evaluator.borrow(self, 1)
        work.inner = self.original.borrow()
        return work

    cdef int give_back(self, Workspace work) except -1:
        self.original.give_back((<ScaledWorkspace>work).inner)
        (<ScaledWorkspace>work).inner = None
        return Evaluator.give_back(self, work)
