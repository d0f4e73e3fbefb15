from cc_core.solvers.interior_point cimport InteriorPoint


cdef bint restore_feasibility(InteriorPoint main, InteriorPoint elastic, int max_iterations) noexcept nogil
