cimport cython


cdef extern from "support/platform.h" nogil:
    void cc_prefer_huge_pages(void* block, size_t size)


cdef class Arena:
    cdef void* newest
    cdef void* take(self, Py_ssize_t count, size_t size) except NULL
    cdef int* ints(self, Py_ssize_t count, int fill=*) except NULL
    cdef double* reals(self, Py_ssize_t count) except NULL


@cython.final
cdef class Ints:
    cdef int* data
    cdef Py_ssize_t size, capacity


@cython.final
cdef class Reals:
    cdef double* data
    cdef Py_ssize_t size, capacity


cdef struct Buckets:
    int* start  # bucket b holds item[start[b]:start[b + 1]], in rising order
    int* item


cdef void* enlarge(void* data, Py_ssize_t* capacity, size_t size) except NULL nogil
cdef Buckets bucket(Arena arena, const int* keys, Py_ssize_t count, Py_ssize_t n_keys) except *
cdef void sort_ints(int* items, Py_ssize_t count) noexcept nogil
cdef double* reals_of(object array, Py_ssize_t size, str name) except NULL
cdef int* ints_of(object array, Py_ssize_t size, str name) except NULL
cdef unsigned char* flags_of(object array, Py_ssize_t size, str name) except? NULL
cdef object real_array(const double* data, Py_ssize_t size)
cdef object int_array(const int* data, Py_ssize_t size)


cdef inline int push(Ints items, int item) except -1 nogil:
    if items.size == items.capacity:
        items.data = <int*>enlarge(items.data, &items.capacity, sizeof(int))
    items.data[items.size] = item
    items.size += 1
    return 0


cdef inline int push_real(Reals items, double item) except -1 nogil:
    if items.size == items.capacity:
        items.data = <double*>enlarge(items.data, &items.capacity, sizeof(double))
    items.data[items.size] = item
    items.size += 1
    return 0
