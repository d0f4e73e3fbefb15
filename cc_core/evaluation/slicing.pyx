"""Gather alike functions into slices; `simd/program.pxd` says what those are."""

from cc_core.support.memory cimport Arena


cdef int form_slices(const int* keys, int count, int height, int* order) except -1:
    """Order the items 0..count-1: slices of `height` with one key each, then the loose. Return how many are sliced.

    A slice is placed when its last item is met, so that neighbours, which share variables, stay close.
    """
    cdef int i, p, item, n_keys = 0, n_sliced = 0
    for i in range(count):
        n_keys = max(n_keys, keys[i] + 1)
    cdef Arena scratch = Arena()
    cdef int* n_met = scratch.ints(2 * <Py_ssize_t>(n_keys + count))
    cdef int* latest = n_met + n_keys  # by key
    cdef int* previous = latest + n_keys  # the item before with the same key
    cdef int* is_sliced = previous + count
    for i in range(count):
        previous[i] = latest[keys[i]]
        latest[keys[i]] = i
        n_met[keys[i]] += 1
        if n_met[keys[i]] == height:
            n_met[keys[i]] = 0
            item = i
            for p in range(height - 1, -1, -1):
                order[n_sliced + p] = item
                is_sliced[item] = True
                item = previous[item]
            n_sliced += height
    p = n_sliced
    for i in range(count):
        if not is_sliced[i]:
            order[p] = i
            p += 1
    return n_sliced
