"""Check the options and lay out the scratch memory of a consensus run, whoever evaluates its rows."""

from libc.math cimport INFINITY

from cc_core.api cimport CC_AVERAGE, CC_BASIC, cc_options, cc_problem
from cc_core.simd.kernels cimport Run

# In the order of their codes in cc_core.h.
RULES = ("basic", "sum", "dbavg", "dbmax", "fdfar", "fdnear", "farthest", "average")
STATUSES = ("success", "short_step", "diverging", "iteration_limit", "time_limit", "undefined")


cdef const char* fault_in_options(const cc_options* options) noexcept nogil:
    if not CC_BASIC <= options.rule <= CC_AVERAGE:
        return "the rule is unknown"
    if options.augment < 0 or options.augment == 1:
        return "augment must be 0 (off) or a period of at least 2"
    if options.max_iterations < 0:
        return "max_iterations must not be negative"
    if not options.alpha >= 0:
        return "alpha must not be negative"
    if not options.beta >= 0:
        return "beta must not be negative"
    if not options.prog_max > 0:
        return "prog_max must be positive"
    if not options.time_limit >= 0:
        return "time_limit must not be negative"
    return NULL


cdef cc_options options_from(str rule, int augment, bint keep_best, int max_iterations, double alpha, double beta,
                             double prog_max) except *:
    if rule not in RULES:
        raise ValueError(f"rule must be one of {', '.join(RULES)}, not {rule!r}")
    cdef cc_options options = cc_options(RULES.index(rule), augment, keep_best, max_iterations, alpha, beta, prog_max,
                                         INFINITY)
    cdef const char* fault = fault_in_options(&options)
    if fault:
        raise ValueError(fault.decode())
    return options


cdef Py_ssize_t scratch_size(const cc_problem* problem) noexcept nogil:
    return 7 * problem.n + 3 * problem.m


cdef void lay_out(Run* run, double* scratch, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t n = run.problem.n * width
    run.step = scratch
    run.kept = scratch + n
    run.move = scratch + 2 * n
    run.tallies = scratch + 3 * n
    run.old_values = scratch + 7 * n
    run.fixed_norm = run.old_values + run.problem.m * width
    run.took_part = <unsigned char*>(run.fixed_norm + run.problem.m)
