cimport cython

from cc_core.evaluation.evaluator cimport Evaluator
from cc_core.linalg.ldl cimport Ldl
from cc_core.solvers.gauss_newton cimport GaussNewton
from cc_core.solvers.interior_point cimport InteriorPoint
from cc_core.solvers.iteration_log cimport IterationLog
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena


cdef struct Settings:  # see `Barrier` in ccsolve
    double sense, tolerance, optimality, mu, push
    double objective_unit  # for the log
    bint is_adaptive, until_feasible, is_logged
    int max_iterations


cdef struct Progress:
    double violation  # of the model's own rows
    double last_phi, milestone
    int n_near  # iterations in a row with an error under NEARLY
    int n_flat  # that have not changed the barrier objective
    int n_slow  # with short steps that have not cut the violation by a tenth


@cython.final
cdef class Barrier:
    cdef InteriorPoint main, elastic
    cdef GaussNewton last_resort
    cdef IterationLog log
    cdef const char* reason  # why the last descent ended
    cdef Arena arena
    cdef Settings settings
    cdef Progress progress
    cdef double* best
    cdef double best_value, best_violation
    cdef int n_rescalings
    cdef readonly Ldl ldl
    cdef readonly int iterations, n_evaluations, n_factorizations, n_restorations
    cdef int begin(self, Evaluator evaluator, bounds, row_bounds, Clock clock, int n_threads) except -1
    cdef int finish(self) except -1
    cdef bint launch(self, const double* x0, Settings settings, const double* multipliers, double* found) noexcept nogil
    cdef int descend(self) noexcept nogil
    cdef bint has_least_mu(self) noexcept nogil
    cdef int check_termination(self) noexcept nogil
    cdef void update_barrier_parameter(self) noexcept nogil
    cdef bint take_step(self) noexcept nogil
    cdef bint restore(self) noexcept nogil
    cdef int stop_short(self, const char* reason) noexcept nogil
    cdef int end(self, int ending, const char* reason) noexcept nogil
    cdef int accept_iterate(self, const char* reason) noexcept nogil
    cdef void keep_if_best(self, double violation) noexcept nogil
    cdef int run(self, const double* multipliers) noexcept nogil
    cdef bint start(self, double push, const double* multipliers) noexcept nogil
    cdef void set_least_mu(self) noexcept nogil
    cdef void take_multipliers(self, const double* multipliers) noexcept nogil
    cdef double objective_variation(self) noexcept nogil
    cdef bint rescale_objective(self) noexcept nogil
