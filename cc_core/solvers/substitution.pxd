from cc_core.evaluation.equations cimport Equations


cdef bint solve_row(Equations equations, int position, int variable, double lower, double upper,
                    bint thorough) noexcept nogil
