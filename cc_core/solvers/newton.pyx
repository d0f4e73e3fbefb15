"""What the core's two Newton-type solvers share: a workspace, bounds, and a saddle-point matrix."""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy

from cc_core.evaluation.evaluator cimport Evaluator
from cc_core.linalg.ldl cimport Ldl
from cc_core.linalg.symbolic cimport Symbolic
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, ints_of, reals_of
from cc_core.support.violation cimport largest_violation


def analyse(Evaluator evaluator not None, bint with_hessian, Clock clock not None, double most_flops=INFINITY):
    """The structure of [H J'; J D] over variables, then rows. Its entries are J's, then H's.

    H's border, if it has one, comes after the rows.
    """
    n, m = evaluator.n, evaluator.m
    rows = np.repeat(np.arange(n, n + m, dtype=np.int32), np.diff(evaluator.indptr[:m + 1]))
    columns = evaluator.indices[:len(rows)]
    if not with_hessian:
        return Symbolic(n + m, rows, columns, clock, most_flops)
    indptr, indices = evaluator.bordered().hessian_pattern()
    size = len(indptr) - 1 + m
    position = np.concatenate([np.arange(n, dtype=np.int32), np.arange(n + m, size, dtype=np.int32)])
    rows = np.concatenate([rows, np.repeat(position, np.diff(indptr))])
    columns = np.concatenate([columns, position[indices]])
    return Symbolic(size, rows, columns, clock, most_flops, (size - n - m) // 2)


cdef class NewtonSolver:
    """A solver keeps its buffers between solves, so one thread may use it at a time."""

    def __init__(self, Evaluator evaluator not None, Ldl ldl not None, Py_ssize_t hessian_nnz):
        self.evaluator, self.n, self.m, self.arena = evaluator, evaluator.n, evaluator.m, Arena()
        self.indptr = ints_of(evaluator.indptr, self.m + 2, "indptr")
        self.indices = ints_of(evaluator.indices, self.indptr[self.m + 1], "indices")
        self.nnz = self.indptr[self.m]
        if (ldl.symbolic.size != self.n + self.m + 2 * ldl.symbolic.n_border
                or ldl.symbolic.n_entries != self.nnz + hessian_nnz):
            raise ValueError("the matrix structure is that of another model")
        self.ldl = ldl

    cdef int begin(self, Evaluator evaluator, bounds, row_bounds, Clock clock, int n_threads) except -1:
        """The evaluator is the first one, or a scaled form of it."""
        if evaluator.indices is not self.evaluator.indices:
            raise ValueError("the evaluator is that of another model")
        self.evaluator = evaluator
        self.lower, self.upper = reals_of(bounds[0], self.n, "lower"), reals_of(bounds[1], self.n, "upper")
        self.row_lower = reals_of(row_bounds[0], self.m, "row_lower")
        self.row_upper = reals_of(row_bounds[1], self.m, "row_upper")
        self.work, self.clock = self.evaluator.borrow(), clock
        self.ldl.reset(n_threads)
        self.iterations = self.n_evaluations = self.n_factorizations = 0
        return 0

    cdef int finish(self) except -1:
        work, clock, self.work, self.clock = self.work, self.clock, None, None
        self.ldl.reset(1)  # others borrow it between solves
        self.evaluator.give_back(work)
        clock.raise_pending()
        return 0

    cdef void lend_to(self, NewtonSolver helper) noexcept:
        """Let another solver work within this solve."""
        helper.work, helper.clock, helper.lower, helper.upper = self.work, self.clock, self.lower, self.upper
        helper.row_lower, helper.row_upper = self.row_lower, self.row_upper
        helper.ldl.reset(self.ldl.n_threads)
        helper.iterations = helper.n_evaluations = helper.n_factorizations = 0

    cdef void take_back_from(self, NewtonSolver helper) noexcept:
        self.n_evaluations += helper.n_evaluations
        self.n_factorizations += helper.n_factorizations
        helper.work = helper.clock = None
        helper.ldl.reset(1)

    cdef bint evaluate(self, const double* x, int what) noexcept nogil:
        """False, with the clock stopped, if the model's own function raised."""
        memcpy(self.work.x, x, self.n * sizeof(double))
        self.n_evaluations += 1
        if self.work.error is not None or self.work.evaluate(what):
            self.clock.cancelled = True
            return False
        return True

    cdef double violation(self, const double* values) noexcept nogil:
        return largest_violation(values, self.row_lower, self.row_upper, self.m)
