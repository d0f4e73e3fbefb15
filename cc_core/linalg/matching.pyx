"""The structure of a sparse system of equations: which row determines which variable, and in what order."""

from cc_core.support.memory cimport Arena, int_array, ints_of


cdef class Pattern:
    """A checked CSR pattern."""

    cdef int m, n
    cdef const int* indptr
    cdef const int* indices

    def __cinit__(self, indptr, indices, int n):
        cdef int i
        self.m, self.n = len(indptr) - 1, n
        self.indptr, self.indices = ints_of(indptr, self.m + 1, "indptr"), ints_of(indices, len(indices), "indices")
        for i in range(self.m):
            if not 0 <= self.indptr[i] <= self.indptr[i + 1] <= len(indices):
                raise ValueError(f"row {i} of the pattern is damaged")
        for i in range(len(indices)):
            if not 0 <= self.indices[i] < n:
                raise ValueError(f"column index {self.indices[i]} is out of range")


cdef struct Paths:  # the state of depth-first searches for augmenting paths
    int* row_of
    int* visited  # of a column: the last phase that reached it
    int* lookahead  # of a row: its first entry that may still be in an unmatched column
    int* rows  # the path
    int* cursors


cdef bint augment(Pattern a, Paths* s, int first_row, int phase) noexcept nogil:
    cdef int depth = 0, i, j
    s.rows[0], s.cursors[0] = first_row, a.indptr[first_row]
    while depth >= 0:
        i = s.rows[depth]
        while s.lookahead[i] < a.indptr[i + 1] and s.row_of[a.indices[s.lookahead[i]]] >= 0:
            s.lookahead[i] += 1
        if s.lookahead[i] < a.indptr[i + 1]:
            s.cursors[depth] = s.lookahead[i]
            for i in range(depth + 1):
                s.row_of[a.indices[s.cursors[i]]] = s.rows[i]
            return True
        while s.cursors[depth] < a.indptr[i + 1] and s.visited[a.indices[s.cursors[depth]]] == phase:
            s.cursors[depth] += 1
        if s.cursors[depth] == a.indptr[i + 1]:
            depth -= 1
            continue
        j = a.indices[s.cursors[depth]]
        s.visited[j], depth = phase, depth + 1
        s.rows[depth], s.cursors[depth] = s.row_of[j], a.indptr[s.row_of[j]]
    return False


def maximum_matching(indptr, indices, int n):
    """The row matched to each of n columns, or -1 (Pothen and Fan, 1990). A row tries its columns in order."""
    cdef Pattern a = Pattern(indptr, indices, n)
    cdef Arena arena = Arena()
    cdef Paths s = Paths(arena.ints(n, -1), arena.ints(n), arena.ints(a.m), arena.ints(a.m), arena.ints(a.m))
    cdef int* is_matched = arena.ints(a.m)
    cdef int i, phase = 0
    cdef bint has_grown = True
    with nogil:
        for i in range(a.m):
            s.lookahead[i] = a.indptr[i]
        while has_grown:
            phase, has_grown = phase + 1, False
            for i in range(a.m):
                if not is_matched[i] and augment(a, &s, i, phase):
                    is_matched[i] = has_grown = True
    return int_array(s.row_of, n)


def strong_components(indptr, indices):
    """Each node's component in a directed graph (Tarjan, 1972). No edge leads to a later one."""
    cdef Pattern a = Pattern(indptr, indices, len(indptr) - 1)
    cdef Arena arena = Arena()
    cdef int* component = arena.ints(a.n, -1)
    cdef int* number = arena.ints(a.n)  # in the order of discovery, from 1
    cdef int* lowest = arena.ints(a.n)
    cdef int* cursor = arena.ints(a.n)
    cdef int* path = arena.ints(a.n)
    cdef int* waiting = arena.ints(a.n)
    cdef int root, i, j, depth, n_found = 0, n_waiting = 0, n_components = 0
    with nogil:
        for root in range(a.n):
            path[0], depth = root, -1 if number[root] else 0
            while depth >= 0:
                i = path[depth]
                if not number[i]:
                    n_found += 1
                    number[i] = lowest[i] = n_found
                    cursor[i], waiting[n_waiting], n_waiting = a.indptr[i], i, n_waiting + 1
                if cursor[i] < a.indptr[i + 1]:
                    j = a.indices[cursor[i]]
                    if not number[j]:
                        depth += 1
                        path[depth] = j
                        continue
                    if component[j] < 0:
                        lowest[i] = min(lowest[i], lowest[j])
                    cursor[i] += 1
                    continue
                if lowest[i] == number[i]:
                    while component[i] < 0:
                        n_waiting -= 1
                        component[waiting[n_waiting]] = n_components
                    n_components += 1
                depth -= 1
    return int_array(component, a.n)


def reachable(indptr, indices, sources):
    """The nodes of a directed graph that a path from any of the sources reaches, those included."""
    cdef Pattern a = Pattern(indptr, indices, len(indptr) - 1)
    cdef Arena arena = Arena()
    cdef int* queue = arena.ints(a.n)
    cdef int* seen = arena.ints(a.n)
    cdef int i, k, n_done = 0, n_queued = 0
    for i in sources:
        if not 0 <= i < a.n:
            raise ValueError(f"node {i} is out of range")
        if not seen[i]:
            seen[i], queue[n_queued], n_queued = True, i, n_queued + 1
    while n_done < n_queued:
        i, n_done = queue[n_done], n_done + 1
        for k in range(a.indptr[i], a.indptr[i + 1]):
            if not seen[a.indices[k]]:
                seen[a.indices[k]], queue[n_queued], n_queued = True, a.indices[k], n_queued + 1
    return int_array(queue, n_queued)
