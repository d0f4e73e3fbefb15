cdef int form_slices(const int* keys, int count, int height, int* order) except -1
