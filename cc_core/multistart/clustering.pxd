from libc.stdint cimport int64_t


cdef const char* fault_in_points(const double* points, int64_t count, int64_t n) noexcept nogil
cdef int64_t label_clusters(const double* points, Py_ssize_t count, Py_ssize_t n, double distance, int n_threads,
                            int64_t* labels) noexcept nogil
