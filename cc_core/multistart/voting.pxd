from cc_core.api cimport cc_ballot


cdef const char* fault_in_ballot(const cc_ballot* b, const double* uniform) noexcept nogil
cdef int draw_point(const cc_ballot* ballot, const double* uniform, int n_threads, double* point) noexcept nogil
