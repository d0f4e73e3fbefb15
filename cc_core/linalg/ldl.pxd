cimport cython

from cc_core.linalg.symbolic cimport Symbolic
from cc_core.simd.fronts cimport Buffer, Factor
from cc_core.simd.kernels cimport Kernels
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena


@cython.final
cdef class Ldl:
    cdef readonly Symbolic symbolic
    cdef Arena arena
    cdef const Kernels* kernels
    cdef Factor f
    cdef Buffer* scratch  # by thread
    cdef int n_stores
    cdef bint is_factored
    cdef public int n_threads
    cdef public double threshold  # the least size of a pivot, as a share of its column
    cdef bint is_swollen  # delays made the last factor far larger than its pattern promised
    cdef readonly int n_zero, n_delayed  # pivots of the last factorisation
    cdef double* entries  # the matrix is the sum of these, mirrored, and the diagonal
    cdef double* diagonal
    cdef double* permuted
    cdef double* solved
    cdef double* residual
    cdef double* trial
    cdef void reset(self, int n_threads) noexcept nogil
    cdef void prepare_border(self, bint quasi_definite) noexcept nogil
    cdef bint factor_store(self, int k, int thread, int n_threads) noexcept nogil
    cdef int factor(self, bint quasi_definite, Clock clock) noexcept nogil
    cdef void substitute(self, const double* rhs, double* x) noexcept nogil
    cdef double residual_of(self, const double* rhs, const double* x) noexcept nogil
    cdef double solve(self, const double* rhs, double* x, double accuracy, int max_refinements) noexcept nogil
