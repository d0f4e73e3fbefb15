"""What the solvers of the core ask of a model, whether tapes or Python functions answer."""

import numpy as np

from libc.string cimport memcpy

from cc_core.simd.program cimport DERIVATIVES, OBJECTIVE, ROWS
from cc_core.support.memory cimport real_array, reals_of


cdef class Workspace:
    """One thread's buffers. Methods that return nonzero have left an exception in `error`."""

    cdef int evaluate(self, int what) noexcept nogil:
        """From x, fill the parts of `values` and `jacobian` that `what` names."""
        return 0

    cdef void find_fixed_norms(self, double* out) noexcept nogil:
        """Write the squared gradient norm of each row that is known to be linear."""

    cdef const void* prepare_slices(self) except? NULL:
        """Make ready to evaluate with SLICED, which may move the buffers. Return the `Slices`, or NULL for none.

        The pointer has no type so that the solvers, which never read it, do not depend on that struct.
        """
        return NULL

    cdef int prepare_hessian(self) except -1:
        raise ValueError("this model has no second derivatives")

    cdef int hessian(self, const double* weights, double* out) noexcept nogil:
        """The weighted sum of the m + 1 Hessians at x, after all first derivatives were evaluated there."""
        return 0

    cdef void curvatures(self, const unsigned char* chosen, double* out) noexcept nogil:
        """grad' H grad / 2 of the chosen rows at x, after their gradients were evaluated there."""


cdef class Evaluator:
    """Immutable, so threads may share it: each call borrows a workspace."""

    def __cinit__(self):
        self.idle = {}

    cdef Workspace new_workspace(self, int width):
        raise NotImplementedError

    cdef Workspace borrow(self, int width=1):
        try:
            return self.idle[width].pop()
        except LookupError:
            work = self.new_workspace(width)
            work.width, work.n_threads = width, 1
            return work

    cdef int give_back(self, Workspace work) except -1:
        """Raises what the model's own functions raised."""
        error, work.error, work.n_threads = work.error, None, 1
        self.idle.setdefault(work.width, []).append(work)
        if error is not None:
            raise error
        return 0

    def hessian_pattern(self, max_work=None):
        """CSR indptr and indices of the lower triangle; TooLarge if it takes over `max_work` multiplications."""
        raise ValueError("this model has no second derivatives")

    def bordered(self):
        """Return an evaluator of the same functions whose Hessian keeps long sums in a border (see `hessian.pyx`).

        Its Hessian's pattern has two more rows for each such sum. With none, it may be this evaluator itself.
        """
        return self

    def _at(self, x, int what, Py_ssize_t first, Py_ssize_t last):
        cdef const double* point = reals_of(x, self.n, "x")
        cdef Workspace work = self.borrow()
        memcpy(work.x, point, self.n * sizeof(double))
        with nogil:
            work.evaluate(what)
        out = real_array((work.jacobian if what & DERIVATIVES else work.values) + first, last - first)
        self.give_back(work)
        return out

    def objective(self, x):
        return float(self._at(x, OBJECTIVE, self.m, self.m + 1)[0])

    def constraints(self, x):
        return self._at(x, ROWS, 0, self.m)

    def gradient(self, x):
        first, last = self.indptr[self.m], self.indptr[self.m + 1]
        dense = np.zeros(self.n)
        dense[self.indices[first:]] = self._at(x, OBJECTIVE | DERIVATIVES, first, last)
        return dense

    def jacobian(self, x):
        """The CSR values of the rows."""
        return self._at(x, ROWS | DERIVATIVES, 0, self.indptr[self.m])

    def hessian(self, x, weights):
        """The CSR values of the weighted sum of the rows' Hessians and, last, the objective's."""
        cdef const double* point = reals_of(x, self.n, "x")
        cdef const double* weight = reals_of(weights, self.m + 1, "the multipliers with the objective's weight")
        out = np.empty(len(self.hessian_pattern()[1]))
        cdef double* data = reals_of(out, len(out), "out")
        cdef Workspace work = self.borrow()
        work.prepare_hessian()
        memcpy(work.x, point, self.n * sizeof(double))
        with nogil:
            if not work.evaluate(ROWS | OBJECTIVE | DERIVATIVES):
                work.hessian(weight, data)
        self.give_back(work)
        return out

    def values(self, points):
        """The rows and, last, the objective, for each row of `points`."""
        cdef Py_ssize_t s, count = len(points)
        cdef const double* x = reals_of(points, count * self.n, "points")
        out = np.empty((count, self.m + 1))
        cdef double* data = reals_of(out, out.size, "out")
        cdef Workspace work = self.borrow()
        with nogil:
            for s in range(count):
                memcpy(work.x, x + s * self.n, self.n * sizeof(double))
                if work.evaluate(ROWS | OBJECTIVE):
                    break
                memcpy(data + s * (self.m + 1), work.values, (self.m + 1) * sizeof(double))
        self.give_back(work)
        return out
