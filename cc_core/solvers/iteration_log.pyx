"""The barrier method's iteration log, in Ipopt's columns."""

cimport cython
from libc.math cimport fabs, log10

from cc_core.solvers.interior_point cimport InteriorPoint

HEADER = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"
cdef int LINES_PER_HEADER = 10


@cython.final
cdef class IterationLog:
    """Passes each line to `write`. Callers test `is_on` first, so that a silent solve never takes the GIL."""

    def __init__(self, write):
        self.write = write

    cdef void say(self, InteriorPoint point, const char* prefix, const char* text) noexcept with gil:
        self.send(point, prefix.decode() + text.decode() + ".")
        self.n_lines = 0

    cdef void add_line(self, InteriorPoint point, int iteration) noexcept with gil:
        """Describe the iterate, and the step that led to it if there was one."""
        cdef bint has_stepped = point.n_trials > 0
        cdef double step = 0
        cdef Py_ssize_t j
        for j in range(point.size if has_stepped else 0):
            step = max(step, fabs(point.dz[j]))
        if self.n_lines % LINES_PER_HEADER == 0:
            self.send(point, HEADER)
        self.n_lines += 1
        self.send(point, "{:4d}{}{:14.7e} {:8.2e} {:8.2e} {:5.1f} {:8.2e} {:>5} {:8.2e} {:8.2e} {:3d}".format(
            iteration,
            "r" if point.is_elastic else " ",
            self.objective_unit * point.work.values[point.m],
            point.violation(point.work.values),
            point.errors.dual,
            log10(point.mu),
            step,
            format(log10(point.shift), ".1f") if has_stepped and point.shift else "- ",
            point.dual_alpha if has_stepped else 0.0,
            point.alpha if has_stepped else 0.0,
            point.n_trials,
        ))

    cdef void send(self, InteriorPoint point, str line) noexcept:
        """A signal handler may raise inside `write`. That stops the solve, which raises it when it ends."""
        try:
            self.write(line)
        except BaseException as error:
            point.clock.error = error
            point.clock.cancelled = True
