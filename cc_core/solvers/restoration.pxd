from cc_core.solvers.interior_point cimport InteriorPoint
from cc_core.solvers.iteration_log cimport IterationLog


cdef bint restore_feasibility(InteriorPoint main, InteriorPoint elastic, int max_iterations,
                              IterationLog log) noexcept nogil
