"""The restoration phase: the same iteration, on a problem that minimises the violation and is always feasible.

Equation numbers are those of Waechter and Biegler (2006), section 3.3.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from cc_core.simd.program cimport DERIVATIVES, OBJECTIVE, ROWS
from cc_core.solvers.filter cimport Measure, augment, is_acceptable
from cc_core.solvers.interior_point cimport InteriorPoint
from cc_core.solvers.iteration_log cimport IterationLog
from cc_core.solvers.primal_dual cimport Bound, rho

cdef double REDUCTION = 0.5  # kappa_resto. At the paper's 0.9 the main iteration soon fails again
cdef double ENOUGH = 0.9  # if that is all that can be had
cdef double SOLVED = 1e-6  # the error at which the violation is locally least
cdef int PATIENCE = 15  # iterations allowed for each further gain of that much


cdef bint begin_elastic(InteriorPoint main, InteriorPoint elastic) noexcept nogil:
    """Start at the main iterate, with the p and q that are best there (33)."""
    cdef Py_ssize_t i, k, m = main.m, first = main.size
    cdef double mu = max(main.mu, main.errors.primal), half, p, q
    elastic.mu, elastic.least_mu, elastic.tolerance = mu, main.least_mu, main.tolerance
    elastic.reference, elastic.proximity, elastic.has_fixed = main.z, sqrt(mu), main.has_fixed
    memcpy(elastic.trial, main.z, first * sizeof(double))
    memcpy(elastic.is_free, main.is_free, first * sizeof(double))
    memcpy(elastic.row_scale, main.row_scale, m * sizeof(double))
    for k in range(main.n_bounds):
        elastic.bounds[k] = main.bounds[k]
        elastic.bounds[k].multiplier = min(rho(), main.bounds[k].multiplier)
    for i in range(m):
        half = mu / (2 * rho())
        p = half + half * half / (sqrt(main.c[i] * main.c[i] / 4 + half * half) + fabs(main.c[i]) / 2)
        q = p + max(-main.c[i], 0.0)
        p += max(main.c[i], 0.0)
        elastic.trial[first + i], elastic.trial[first + m + i], elastic.y[i] = p, -q, 0
        elastic.is_free[first + i] = elastic.is_free[first + m + i] = 1
        elastic.bounds[main.n_bounds + 2 * i] = Bound(first + i, True, 1, 0, p, mu / p, 0, 0)
        elastic.bounds[main.n_bounds + 2 * i + 1] = Bound(first + m + i, True, -1, 0, q, mu / q, 0, 0)
    elastic.n_bounds = main.n_bounds + 2 * m
    if not elastic.evaluate(elastic.trial, ROWS | OBJECTIVE | DERIVATIVES):
        return False
    elastic.measure_trial()
    elastic.take_trial()
    elastic.restart(False)
    return True


cdef Measure as_main_trial(InteriorPoint main, InteriorPoint elastic) noexcept nogil:
    memcpy(main.trial, elastic.z, main.size * sizeof(double))
    return main.measure_trial()


cdef bint resume(InteriorPoint main) noexcept nogil:
    """Go on from its trial point. The multipliers that led it astray are dropped."""
    main.take_trial()
    main.guess_bound_multipliers()
    if not main.evaluate(main.z, ROWS | OBJECTIVE | DERIVATIVES):
        return False
    main.estimate_multipliers()
    main.load_derivatives()
    main.find_errors()
    main.forget_shifts()
    main.least_error = INFINITY
    main.n_trials = 0
    return True


cdef bint restore_feasibility(InteriorPoint main, InteriorPoint elastic, int max_iterations,
                              IterationLog log) noexcept nogil:
    """Whether `main` has been moved to a less violated point that its filter accepts."""
    cdef double start = main.here.theta, milestone = start
    cdef Measure there = main.measure()
    cdef int n_idle = 0
    augment(&main.filter, there)
    if not begin_elastic(main, elastic):
        return False
    while main.iterations < max_iterations and n_idle < PATIENCE and not main.clock.over():
        main.iterations += 1
        elastic.update_barrier_parameter()
        if elastic.proximity != sqrt(elastic.mu):  # zeta follows mu, which changes the objective
            elastic.proximity = sqrt(elastic.mu)
            memcpy(elastic.trial, elastic.z, elastic.size * sizeof(double))
            elastic.measure_trial()
            elastic.take_trial()
            elastic.load_derivatives()
        if not (elastic.compute_newton_step() and elastic.line_search() and elastic.linearise()):
            break
        if log.is_on:
            log.add_line(elastic, main.iterations)
        there = as_main_trial(main, elastic)
        n_idle += 1
        if there.theta < ENOUGH * milestone:
            milestone, n_idle = there.theta, 0
        if (there.theta <= REDUCTION * start and is_acceptable(&main.filter, there)) or elastic.error(0) < SOLVED:
            break
    return there.theta <= ENOUGH * start and there.phi < INFINITY and resume(main)
