"""Room in a growing list, taken ahead. Growing step by step copies the list, and pages never used cost nothing."""

from libc.limits cimport INT_MAX
from libc.stdlib cimport realloc

from cc_core.support.memory cimport Ints, Reals, cc_prefer_huge_pages


cdef inline void* resized(void* data, Py_ssize_t* capacity, Py_ssize_t wanted, size_t size) noexcept nogil:
    """Return the block with that capacity, or as it was if there is no such room."""
    cdef void* moved = realloc(data, wanted * size) if 0 < wanted <= INT_MAX // 2 else NULL
    if not moved:
        return data
    cc_prefer_huge_pages(moved, wanted * size)
    capacity[0] = wanted
    return moved


cdef inline void reserve_ints(Ints items, Py_ssize_t count) noexcept nogil:
    items.data = <int*>resized(items.data, &items.capacity, items.size + count, sizeof(int))


cdef inline void reserve_reals(Reals items, Py_ssize_t count) noexcept nogil:
    items.data = <double*>resized(items.data, &items.capacity, items.size + count, sizeof(double))
