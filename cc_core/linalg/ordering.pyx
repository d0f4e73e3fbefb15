"""A fill-reducing order: approximate minimum degree (Amestoy, Davis and Duff, 1996)."""

from cc_core.support.memory import TooLarge

cimport cython
from libc.math cimport INFINITY, sqrt

from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, Buckets, Ints, push


@cython.final
cdef class QuotientGraph:
    """Eliminated nodes become elements (cliques). A live node lists its elements, then its other neighbours."""

    cdef int n, remaining, lowest, stamp
    cdef int* lists
    cdef Ints members  # of the elements
    cdef int* start
    cdef int* length
    cdef int* n_elements
    cdef int* weight  # of a live node: how many it stands for; else 0
    cdef int* size  # of a live element: its members' weight; else 0
    cdef int* degree
    cdef int* head  # the live nodes by degree, in doubly linked lists
    cdef int* next
    cdef int* previous
    cdef int* twin  # the nodes merged into one, in a ring
    cdef int* in_pivot
    cdef int* outside  # of an element: its weight outside the pivot
    cdef int* counted
    cdef int* key
    cdef int* by_key
    cdef int* compared

    cdef inline void enlist(self, int i) noexcept:
        cdef int first = self.head[self.degree[i]]
        self.next[i], self.previous[i], self.head[self.degree[i]] = first, -1, i
        if first >= 0:
            self.previous[first] = i
        self.lowest = min(self.lowest, self.degree[i])

    cdef inline void delist(self, int i) noexcept:
        if self.next[i] >= 0:
            self.previous[self.next[i]] = self.previous[i]
        if self.previous[i] >= 0:
            self.next[self.previous[i]] = self.next[i]
        else:
            self.head[self.degree[i]] = self.next[i]

    cdef inline void merge(self, int kept, int i) noexcept:
        self.twin[kept], self.twin[i], self.weight[i] = self.twin[i], self.twin[kept], 0

    cdef inline int gather(self, int p, int i) except -1:
        if self.weight[i] and self.in_pivot[i] != p:
            self.in_pivot[i] = p
            self.size[p] += self.weight[i]
            self.delist(i)
            push(self.members, i)
        return 0

    cdef int form_element(self, int p) except -1:
        cdef int k, e, q, first = self.members.size
        self.delist(p)
        self.remaining -= self.weight[p]
        self.weight[p] = 0
        for k in range(self.length[p]):
            e = self.lists[self.start[p] + k]
            if k >= self.n_elements[p]:
                self.gather(p, e)
            elif self.size[e]:
                self.size[e] = 0
                for q in range(self.start[e], self.start[e] + self.length[e]):
                    self.gather(p, self.members.data[q])
        self.start[p], self.length[p] = first, self.members.size - first
        return 0

    cdef void prune(self, int p, int i) noexcept:
        """Drop from i's list what the new element covers, and bound its degree outside it."""
        cdef int* own = self.lists + self.start[i]
        cdef int k, e, count = 0, n_elements = 0
        cdef Py_ssize_t degree = 0
        cdef unsigned key = 0
        for k in range(self.length[i]):
            e = own[k]
            if k < self.n_elements[i]:
                if not self.size[e] or not self.outside[e]:
                    self.size[e] = 0
                    continue
                degree += self.outside[e]
                n_elements += 1
            elif self.weight[e] and self.in_pivot[e] != p:
                degree += self.weight[e]
            else:
                continue
            own[count] = e
            key += e
            count += 1
        if not count:  # no neighbour but the pivot's: eliminate it along with the pivot
            self.size[p] -= self.weight[i]
            self.remaining -= self.weight[i]
            self.merge(p, i)
            return
        own[count] = own[n_elements]
        own[n_elements] = p
        self.n_elements[i], self.length[i], self.degree[i] = n_elements + 1, count + 1, min(self.degree[i], degree)
        self.key[i] = key % self.n
        self.next[i], self.by_key[self.key[i]] = self.by_key[self.key[i]], i

    cdef void merge_twins(self, int key) noexcept:
        cdef int i = self.by_key[key], j, k
        self.by_key[key] = -1
        while i >= 0 and self.next[i] >= 0:
            if self.weight[i]:
                self.stamp += 1
                for k in range(self.length[i]):
                    self.compared[self.lists[self.start[i] + k]] = self.stamp
                j = self.next[i]
                while j >= 0:
                    if self.weight[j] and self.length[j] == self.length[i]:
                        for k in range(self.length[j]):
                            if self.compared[self.lists[self.start[j] + k]] != self.stamp:
                                break
                        else:
                            self.weight[i] += self.weight[j]
                            self.merge(i, j)
                    j = self.next[j]
            i = self.next[i]

    cdef int eliminate(self, int p) except -1:
        self.form_element(p)
        cdef const int* members = self.members.data + self.start[p]
        cdef int q, k, i, e
        for q in range(self.length[p]):
            i = members[q]
            for k in range(self.n_elements[i]):
                e = self.lists[self.start[i] + k]
                if self.counted[e] != p:
                    self.counted[e], self.outside[e] = p, self.size[e]
                self.outside[e] -= self.weight[i]
        for q in range(self.length[p]):
            self.prune(p, members[q])
        for q in range(self.length[p]):
            if self.weight[members[q]]:
                self.merge_twins(self.key[members[q]])
        for q in range(self.length[p]):
            i = members[q]
            if self.weight[i]:
                self.degree[i] = min(self.degree[i] + self.size[p], self.remaining) - self.weight[i]
                self.enlist(i)
        return 0


cdef int* minimum_degree(Arena arena, int n, Buckets neighbours, Clock clock, double most_flops=INFINITY) except NULL:
    """Return the nodes in elimination order, with the dense ones last.

    It raises TimeoutError if the clock runs out, and TooLarge once the factorisation is sure to pass `most_flops`.
    """
    cdef double height, flops = 0
    cdef QuotientGraph g = QuotientGraph()
    cdef Arena scratch = Arena()
    cdef int* order = arena.ints(n)
    cdef int i, k, p, count = 0, last = n, n_pivots = 0, dense = <int>(16 + 10 * sqrt(n))
    g.n, g.members, g.lists = n, Ints(), scratch.ints(neighbours.start[n])
    g.start, g.length, g.n_elements, g.weight = scratch.ints(n), scratch.ints(n), scratch.ints(n), scratch.ints(n)
    g.size, g.degree, g.next, g.previous = scratch.ints(n), scratch.ints(n), scratch.ints(n), scratch.ints(n)
    g.twin, g.outside, g.key, g.compared = scratch.ints(n), scratch.ints(n), scratch.ints(n), scratch.ints(n)
    g.head, g.in_pivot = scratch.ints(n + 1, -1), scratch.ints(n, -1)
    g.counted, g.by_key = scratch.ints(n, -1), scratch.ints(n, -1)
    for i in range(n):
        g.start[i], g.length[i], g.twin[i] = neighbours.start[i], neighbours.start[i + 1] - neighbours.start[i], i
        g.weight[i] = g.length[i] <= dense
        if not g.weight[i]:
            last -= 1
            order[last] = i
    g.remaining = last
    for i in range(n - 1, -1, -1):
        for k in range(neighbours.start[i], neighbours.start[i + 1]):
            g.lists[k] = neighbours.item[k]
            g.degree[i] += g.weight[g.lists[k]]
        if g.weight[i]:
            g.enlist(i)
    while g.remaining:
        while g.head[g.lowest] < 0:
            g.lowest += 1
        i = p = g.head[g.lowest]
        g.eliminate(p)
        height = g.size[p]
        flops += height * height
        if flops + height * (height - 1) * (height - 2) / 3 > most_flops:  # the pivot's neighbours are now a clique
            raise TooLarge(f"the sparse factorisation takes over {most_flops:g} operations")
        while True:
            order[count], i = i, g.twin[i]
            count += 1
            if i == p:
                break
        n_pivots += 1
        if not n_pivots % 16 and clock.over():  # one pivot can cost a pass over the whole graph
            clock.raise_pending()
            raise TimeoutError
    return order
