"""The filter of a line search. Equation numbers are those of Waechter and Biegler (2006), as are the constants."""

from libc.math cimport fabs, isfinite, pow


cdef enum:
    FILTER_SIZE = 64


cdef struct Measure:
    double theta  # the violation, as a sum
    double phi  # the barrier objective


cdef struct FilterRules:
    double gamma_theta, gamma_phi  # the margins of (18)
    double s_theta, s_phi  # the exponents of the switching condition (19), whose delta is 1
    double eta_phi  # Armijo's rule (20)
    double theta_min, theta_max  # over the first violation; section 2.4
    double noise  # the relative rounding of phi, as in section 3.10


cdef inline FilterRules rules() noexcept nogil:
    return FilterRules(gamma_theta=1e-5, gamma_phi=1e-8, s_theta=1.1, s_phi=2.3, eta_phi=1e-8,
                       theta_min=1e-4, theta_max=1e4, noise=1e-14)


cdef struct Filter:
    double theta_min, theta_max
    int count
    Measure[FILTER_SIZE] entries  # a ring


cdef inline void begin_filter(Filter* f, double theta) noexcept nogil:
    f.theta_min = rules().theta_min * max(1.0, theta)
    f.theta_max = rules().theta_max * max(1.0, theta)
    f.count = 0


cdef inline double noise_in(double phi) noexcept nogil:
    return rules().noise * max(1.0, fabs(phi))


cdef inline bint is_acceptable(const Filter* f, Measure there) noexcept nogil:
    """Whether no entry is better in both measures."""
    cdef int k
    for k in range(min(f.count, <int>FILTER_SIZE)):
        if there.theta >= f.entries[k].theta and there.phi >= f.entries[k].phi + noise_in(there.phi):
            return False
    return there.theta <= f.theta_max and isfinite(there.phi)


cdef inline Measure with_margins(Measure here) noexcept nogil:
    """What a step must beat, in one measure or the other: (18)."""
    return Measure((1 - rules().gamma_theta) * here.theta, here.phi - rules().gamma_phi * here.theta)


cdef inline void augment(Filter* f, Measure here) noexcept nogil:
    f.entries[f.count % FILTER_SIZE] = with_margins(here)
    f.count += 1


cdef inline bint is_objective_step(const Filter* f, double theta, double slope, double alpha) noexcept nogil:
    """The switching condition (19)."""
    return theta <= f.theta_min and slope < 0 and alpha * pow(-slope, rules().s_phi) > pow(theta, rules().s_theta)


cdef inline bint accept_step(Filter* f, Measure here, Measure there, double alpha, double slope) noexcept nogil:
    """Accept a step by Armijo's rule (20), or else by (18), in which case the filter grows."""
    if not is_acceptable(f, there):
        return False
    if is_objective_step(f, here.theta, slope, alpha):
        return there.phi <= here.phi + rules().eta_phi * alpha * slope + noise_in(here.phi)
    if there.theta > with_margins(here).theta and there.phi > with_margins(here).phi + noise_in(here.phi):
        return False
    augment(f, here)
    return True
