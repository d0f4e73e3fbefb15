"""The structure of a sparse system of equations: which row determines which variable, and in what order."""

from libc.math cimport INFINITY

from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, int_array, ints_of, reals_of

cdef int QUICK_PHASES = 16  # of Pothen and Fan's method, which usually needs a few but can need one for each row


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


cdef void find_levels(Pattern a, Paths* s, const int* is_matched, int* level) noexcept nogil:
    """Give each column its distance from the unmatched rows, along alternating paths, or 0 if none reaches it."""
    cdef int i, k, n_done = 0, n_queued = 0
    for k in range(a.n):
        level[k] = 0
    for i in range(a.m):
        if not is_matched[i]:
            s.rows[n_queued], s.cursors[n_queued] = i, 1
            n_queued += 1
    while n_done < n_queued:
        i = s.rows[n_done]
        for k in range(a.indptr[i], a.indptr[i + 1]):
            if not level[a.indices[k]]:
                level[a.indices[k]] = s.cursors[n_done]
                if s.row_of[a.indices[k]] >= 0:
                    s.rows[n_queued], s.cursors[n_queued] = s.row_of[a.indices[k]], s.cursors[n_done] + 1
                    n_queued += 1
        n_done += 1


cdef bint augment_by_levels(Pattern a, Paths* s, int first_row, int* level) noexcept nogil:
    """Look only along shortest paths. A column that is reached loses its level, so that no other search tries it."""
    cdef int depth = 0, i, j
    s.rows[0], s.cursors[0] = first_row, a.indptr[first_row]
    while depth >= 0:
        i = s.rows[depth]
        while s.cursors[depth] < a.indptr[i + 1] and level[a.indices[s.cursors[depth]]] != depth + 1:
            s.cursors[depth] += 1
        if s.cursors[depth] == a.indptr[i + 1]:
            depth -= 1
            continue
        j = a.indices[s.cursors[depth]]
        level[j] = 0
        if s.row_of[j] < 0:
            for i in range(depth + 1):
                s.row_of[a.indices[s.cursors[i]]] = s.rows[i]
            return True
        depth += 1
        s.rows[depth], s.cursors[depth] = s.row_of[j], a.indptr[s.row_of[j]]
    return False


def maximum_matching(indptr, indices, int n, int n_quick_phases=QUICK_PHASES):
    """The row matched to each of n columns, or -1 (Pothen and Fan, 1990). A row tries its columns in order.

    Each phase reads the pattern once. The later ones are those of Hopcroft and Karp (1973), of which there can be at
    most about twice the square root of the number of rows.
    """
    cdef Pattern a = Pattern(indptr, indices, n)
    cdef Arena arena = Arena()
    cdef Paths s = Paths(arena.ints(n, -1), arena.ints(n), arena.ints(a.m), arena.ints(a.m), arena.ints(a.m))
    cdef int* is_matched = arena.ints(a.m)
    cdef int* level = arena.ints(n)
    cdef int i, phase = 0
    cdef bint has_grown = True
    with nogil:
        for i in range(a.m):
            s.lookahead[i] = a.indptr[i]
        while has_grown:
            phase += 1
            has_grown = False
            if phase > n_quick_phases:
                find_levels(a, &s, is_matched, level)
            for i in range(a.m):
                if not is_matched[i]:
                    is_matched[i] = (augment_by_levels(a, &s, i, level) if phase > n_quick_phases
                                     else augment(a, &s, i, phase))
                    has_grown |= is_matched[i]
    return int_array(s.row_of, n)


cdef struct Candidate:
    double distance
    int column


cdef class Assignment:
    """A partial matching of least cost, with the prices of the rows and columns that prove it so."""

    cdef Pattern a
    cdef Arena arena
    cdef const double* costs
    cdef double* row_price
    cdef double* price  # of a column. No entry costs less than its two prices, and a matched one costs just that
    cdef int* row_of
    cdef int* column_of
    cdef double work  # entries read
    # One search of Dijkstra's
    cdef double* distance  # of a column; infinite between searches
    cdef int* reached_from
    cdef int* reached
    cdef int n_reached
    cdef Candidate* heap
    cdef Py_ssize_t heap_size

    def __cinit__(self, Pattern a not None, costs):
        cdef Arena arena = Arena()
        self.a = a
        self.arena = arena
        self.costs = reals_of(costs, a.indptr[a.m], "costs")
        self.row_price, self.price, self.distance = arena.reals(a.n), arena.reals(a.n), arena.reals(a.n)
        self.row_of, self.column_of = arena.ints(a.n, -1), arena.ints(a.n, -1)
        self.reached_from, self.reached = arena.ints(a.n), arena.ints(a.n)
        self.heap = <Candidate*>arena.take(a.indptr[a.m] + 1, sizeof(Candidate))

    cdef void match_greedily(self) noexcept nogil:
        """Set prices from the cheapest entries, and match by the entries that then cost nothing."""
        cdef int i, j, k
        for j in range(self.a.n):
            self.price[j] = self.row_price[j] = self.distance[j] = INFINITY
        for k in range(self.a.indptr[self.a.m]):
            self.price[self.a.indices[k]] = min(self.price[self.a.indices[k]], self.costs[k])
        for i in range(self.a.m):
            for k in range(self.a.indptr[i], self.a.indptr[i + 1]):
                self.row_price[i] = min(self.row_price[i], self.costs[k] - self.price[self.a.indices[k]])
            for k in range(self.a.indptr[i], self.a.indptr[i + 1]):
                j = self.a.indices[k]
                if self.row_of[j] < 0 and self.costs[k] - self.price[j] == self.row_price[i]:
                    self.row_of[j], self.column_of[i] = i, j
                    break

    cdef void push(self, Candidate item) noexcept nogil:
        cdef Py_ssize_t k = self.heap_size
        self.heap_size += 1
        while k and self.heap[(k - 1) // 2].distance > item.distance:
            self.heap[k] = self.heap[(k - 1) // 2]
            k = (k - 1) // 2
        self.heap[k] = item

    cdef Candidate pop(self) noexcept nogil:
        cdef Candidate first = self.heap[0], last = self.heap[self.heap_size - 1]
        cdef Py_ssize_t k = 0, child
        self.heap_size -= 1
        while (child := 2 * k + 1) < self.heap_size:
            child += child + 1 < self.heap_size and self.heap[child + 1].distance < self.heap[child].distance
            if self.heap[child].distance >= last.distance:
                break
            self.heap[k] = self.heap[child]
            k = child
        self.heap[k] = last
        return first

    cdef int nearest_unmatched(self, int i) noexcept nogil:
        """The unmatched column at the end of the cheapest alternating path from row i, or -1."""
        cdef Candidate nearest = Candidate(0, -1)
        cdef double length, shortest = INFINITY
        cdef int j, k, end = -1
        self.heap_size = self.n_reached = 0
        while True:
            self.work += self.a.indptr[i + 1] - self.a.indptr[i]
            for k in range(self.a.indptr[i], self.a.indptr[i + 1]):
                j = self.a.indices[k]
                length = nearest.distance + max(self.costs[k] - self.price[j] - self.row_price[i], 0.0)
                if length < min(self.distance[j], shortest):
                    if self.distance[j] == INFINITY:
                        self.reached[self.n_reached] = j
                        self.n_reached += 1
                    self.distance[j], self.reached_from[j] = length, i
                    if self.row_of[j] < 0:
                        end, shortest = j, length
                    else:
                        self.push(Candidate(length, j))
            while self.heap_size and self.heap[0].distance > self.distance[self.heap[0].column]:
                self.pop()  # a shorter path has been found since
            if not self.heap_size or self.heap[0].distance >= shortest:
                return end
            nearest = self.pop()
            i = self.row_of[nearest.column]

    cdef bint add_row(self, int row) noexcept nogil:
        cdef int i, k, j, end = self.nearest_unmatched(row)
        if end < 0:
            return False
        cdef double gain, shortest = self.distance[end]
        self.row_price[row] += shortest
        for k in range(self.n_reached):
            j = self.reached[k]
            if self.row_of[j] >= 0 and (gain := shortest - self.distance[j]) > 0:
                self.price[j] -= gain
                self.row_price[self.row_of[j]] += gain
            self.distance[j] = INFINITY
        while end >= 0:
            self.row_of[end] = i = self.reached_from[end]
            self.column_of[i], end = end, self.column_of[i]
        return True


def cheapest_matching(indptr, indices, costs, double most_work, Clock clock not None):
    """Each row's column in a perfect matching of least cost, and the number of entries that were read.

    The matching is None if there is none, or if the clock or `most_work` runs out. Rows join by shortest augmenting
    paths, as in MC64 (Duff and Koster, 2001), and each path reads the pattern at most once.
    """
    cdef Assignment assignment = Assignment(Pattern(indptr, indices, len(indptr) - 1), costs)
    cdef bint is_complete = True
    cdef int i
    with nogil:
        assignment.match_greedily()
        for i in range(assignment.a.m):
            if assignment.column_of[i] < 0 and (
                    assignment.work > most_work or clock.over() or not assignment.add_row(i)):
                is_complete = False
                break
    clock.raise_pending()
    return int_array(assignment.column_of, assignment.a.m) if is_complete else None, assignment.work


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
    """The nodes of a directed graph that paths from the sources reach, those included, in breadth-first order."""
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
