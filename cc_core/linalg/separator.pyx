"""A quick guess at the size of a sparse factor's largest front, from breadth-first levels (George and Liu, 1978)."""

from libc.limits cimport INT_MAX
from libc.math cimport sqrt

from cc_core.support.memory cimport Arena, Buckets, bucket, ints_of


def widest_separator(indptr, indices, int n, int enough=INT_MAX):
    """Count the rows or variables that cut a CSR pattern of n columns in two, where it is widest.

    Rows and variables are the nodes of a graph, and each breadth-first level separates it. A good ordering may find
    a far smaller cut, as it does in a tree, so a large answer is only a suspicion. It stops counting at `enough`.
    """
    cdef int m = len(indptr) - 1
    cdef const int* start = ints_of(indptr, m + 1, "indptr")
    cdef const int* column = ints_of(indices, start[m], "indices")
    cdef Arena arena = Arena()
    cdef int* row_of = arena.ints(start[m])
    cdef int* queue = arena.ints(n + m + 1)
    cdef unsigned char* is_seen = <unsigned char*>arena.take(n + m, 1)  # the variables, then the rows
    cdef int i, k, node, other, level_end, width, last_width
    cdef int n_done = 0, n_queued = 0, widest = 0, n_dense = 0
    cdef int dense = <int>(16 + sqrt(n + m))  # such a node would widen every level; an ordering leaves it to the end
    for i in range(m):
        for k in range(start[i], start[i + 1]):
            if not 0 <= column[k] < n:
                raise ValueError(f"column index {column[k]} is out of range")
            row_of[k] = n + i
    cdef Buckets entries = bucket(arena, column, start[m], n)
    with nogil:
        for k in range(start[m]):
            entries.item[k] = row_of[entries.item[k]]
        for node in range(n + m):
            width = entries.start[node + 1] - entries.start[node] if node < n else start[node - n + 1] - start[node - n]
            is_seen[node] = width > dense
            n_dense += is_seen[node]
        for i in range(n + m):
            if widest >= enough:
                break
            if is_seen[i]:
                continue
            is_seen[i] = True
            queue[n_queued] = i
            n_queued += 1
            last_width = 0
            while n_done < n_queued:
                level_end = n_queued
                width = level_end - n_done
                widest = max(widest, min(width, last_width))  # levels of rows and of variables alternate
                last_width = width
                if widest >= enough:
                    break
                while n_done < level_end:
                    node = queue[n_done]
                    n_done += 1
                    for k in range(entries.start[node] if node < n else start[node - n],
                                   entries.start[node + 1] if node < n else start[node - n + 1]):
                        other = entries.item[k] if node < n else column[k]
                        queue[n_queued] = other  # it is kept only if it is new, which spares a branch
                        n_queued += not is_seen[other]
                        is_seen[other] = True
    return widest + n_dense
