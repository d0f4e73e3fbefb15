"""Owned memory for the core, and checked pointers into NumPy arrays."""

cimport cython
cimport numpy as cnp
from libc.limits cimport INT_MAX
from libc.stdlib cimport calloc, free, qsort, realloc
from libc.string cimport memcpy

cnp.import_array()


class TooLarge(MemoryError):
    """A structure would pass one of the core's stated limits."""


cdef class Arena:
    """Zeroed blocks, each on its own cache lines, that live as long as the arena."""

    def __dealloc__(self):
        cdef void* block
        while self.newest:
            block = self.newest
            self.newest = (<void**>block)[0]
            free(block)

    cdef void* take(self, Py_ssize_t count, size_t size) except NULL:
        cdef char* block = <char*>calloc(1, count * size + 72) if count >= 0 else NULL
        if not block:
            raise MemoryError(f"cannot allocate {count} items")
        cc_prefer_huge_pages(block, count * size + 72)
        (<void**>block)[0] = self.newest
        self.newest = block
        return <void*>((<size_t>block + 71) & ~<size_t>63)

    cdef int* ints(self, Py_ssize_t count, int fill=0) except NULL:
        cdef int* data = <int*>self.take(count, sizeof(int))
        cdef Py_ssize_t i
        if fill:
            for i in range(count):
                data[i] = fill
        return data

    cdef double* reals(self, Py_ssize_t count) except NULL:
        return <double*>self.take(count, sizeof(double))


@cython.final
cdef class Ints:
    """A growing list; see `push`."""

    def __dealloc__(self):
        free(self.data)


@cython.final
cdef class Reals:
    """A growing list; see `push_real`."""

    def __dealloc__(self):
        free(self.data)


cdef void* enlarge(void* data, Py_ssize_t* capacity, size_t size) except NULL nogil:
    cdef Py_ssize_t wanted = max(64, 2 * capacity[0])
    if wanted > INT_MAX:
        with gil:
            raise TooLarge("a list of the model passes the limit of 2^30 entries")
    data = realloc(data, wanted * size)
    if not data:
        with gil:
            raise MemoryError(f"cannot allocate {wanted} items")
    cc_prefer_huge_pages(data, wanted * size)
    capacity[0] = wanted
    return data


cdef Buckets bucket(Arena arena, const int* keys, Py_ssize_t count, Py_ssize_t n_keys) except *:
    """A stable counting sort of the items 0..count-1 by key."""
    cdef Buckets out = Buckets(arena.ints(n_keys + 2), arena.ints(count))
    cdef Py_ssize_t i
    for i in range(count):
        out.start[keys[i] + 2] += 1
    for i in range(n_keys):
        out.start[i + 2] += out.start[i + 1]
    for i in range(count):
        out.item[out.start[keys[i] + 1]] = i
        out.start[keys[i] + 1] += 1
    return out


cdef int compare_ints(const void* a, const void* b) noexcept nogil:
    return ((<int*>a)[0] > (<int*>b)[0]) - ((<int*>a)[0] < (<int*>b)[0])


cdef void sort_ints(int* items, Py_ssize_t count) noexcept nogil:
    """By insertion while that stays cheap: most lists here are short or nearly sorted."""
    cdef Py_ssize_t i, k, moves = 0
    cdef int item
    for i in range(1, count):
        item, k = items[i], i
        while k and items[k - 1] > item:
            items[k] = items[k - 1]
            k -= 1
        items[k] = item
        moves += i - k
        if moves > 16 * count:
            qsort(items, count, sizeof(int), compare_ints)
            return


cdef void* data_of(object array, int kind, Py_ssize_t size, str name) except NULL:
    if not (cnp.PyArray_Check(array) and cnp.PyArray_EquivTypenums(cnp.PyArray_TYPE(array), kind)
            and cnp.PyArray_ISCARRAY_RO(array)):
        raise TypeError(f"{name} must be a contiguous {cnp.PyArray_DescrFromType(kind)} array")
    if cnp.PyArray_SIZE(array) != size:
        raise ValueError(f"{name} has {cnp.PyArray_SIZE(array)} entries, expected {size}")
    return cnp.PyArray_DATA(array)


cdef double* reals_of(object array, Py_ssize_t size, str name) except NULL:
    return <double*>data_of(array, cnp.NPY_FLOAT64, size, name)


cdef int* ints_of(object array, Py_ssize_t size, str name) except NULL:
    return <int*>data_of(array, cnp.NPY_INT32, size, name)


cdef unsigned char* flags_of(object array, Py_ssize_t size, str name) except? NULL:
    """NULL for None."""
    if array is None:
        return NULL
    return <unsigned char*>data_of(array, cnp.NPY_BOOL, size, name)


cdef object copied(const void* data, cnp.npy_intp size, int kind):
    cdef cnp.ndarray array = cnp.PyArray_EMPTY(1, &size, kind, 0)
    if size:
        memcpy(cnp.PyArray_DATA(array), data, cnp.PyArray_NBYTES(array))
    return array


cdef object real_array(const double* data, Py_ssize_t size):
    return copied(data, size, cnp.NPY_FLOAT64)


cdef object int_array(const int* data, Py_ssize_t size):
    return copied(data, size, cnp.NPY_INT32)
