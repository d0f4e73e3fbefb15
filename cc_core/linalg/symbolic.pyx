"""The tree of fronts for the L D L' of a sparse symmetric matrix, from its pattern alone."""

from cc_core.support.memory import TooLarge

cimport cython
from libc.math cimport INFINITY

from cc_core.linalg.ordering cimport minimum_degree
from cc_core.simd.fronts cimport Tree
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, Buckets, bucket, ints_of

cdef Py_ssize_t MAX_STORED = 400_000_000
cdef double FEW_ZEROS = 30, ZERO_SHARE = 0.1  # that merging two fronts may store: a number, plus a share of the result
cdef int DELAYS = 32  # that a front may take in, beyond twice its size
cdef double FRONT_WORK = 1000  # the fixed cost of a front, in flops
cdef double SHARED_FROM = 2e6, N_SHARES = 16  # work worth a second thread; and into about how many parts it is cut


cdef Buckets neighbours_of(Arena arena, int size, Py_ssize_t count, const int* row, const int* column) except *:
    """List each node's neighbours, without repeats."""
    cdef int* ends = arena.ints(2 * count)
    cdef int* seen = arena.ints(size, -1)
    cdef Py_ssize_t k, begin, kept = 0
    cdef int i, other
    for k in range(count):
        ends[2 * k], ends[2 * k + 1] = row[k], column[k]
    cdef Buckets neighbours = bucket(arena, ends, 2 * count, size)
    for i in range(size):
        begin, neighbours.start[i], seen[i] = neighbours.start[i], kept, i
        for k in range(begin, neighbours.start[i + 1]):
            other = ends[neighbours.item[k] ^ 1]
            if seen[other] != i:
                neighbours.item[kept], seen[other], kept = other, i, kept + 1
    neighbours.start[size] = kept
    return neighbours


@cython.final
cdef class Symbolic:
    """The structure of a matrix that is given by one triangle's entries. Repeats are summed.

    The last rows may be a border, as `evaluation/hessian.pyx` describes it: `n_border` variables, then as many
    multipliers. The border's entries come last. `Ldl` keeps it from its callers.
    """

    def __init__(self, int size, rows, columns, Clock clock not None, double most_flops=INFINITY, int n_border=0):
        cdef Py_ssize_t k, count = len(rows)
        cdef const int* row = ints_of(rows, count, "rows")
        cdef const int* column = ints_of(columns, count, "columns")
        cdef Arena scratch = Arena()
        self.arena, self.size, self.n_entries, self.tree.size = Arena(), size, count, size
        self.entry_row, self.entry_column = self.arena.ints(count), self.arena.ints(count)
        self.rank = self.arena.ints(size)
        if not 0 <= 2 * n_border <= size:
            raise ValueError("the border is larger than the matrix")
        self.n_border = n_border
        self.first_in_border = count
        while self.first_in_border and row[self.first_in_border - 1] >= size - 2 * n_border:
            self.first_in_border -= 1
        for k in range(count):
            if not (0 <= row[k] < size and 0 <= column[k] < size):
                raise ValueError(f"entry {k} is outside the matrix")
            self.entry_row[k], self.entry_column[k] = row[k], column[k]
        cdef Buckets neighbours = neighbours_of(scratch, size, count, row, column)
        self.tree.order = minimum_degree(self.arena, size, neighbours, clock, most_flops)
        if n_border:
            self.join_border_pairs(scratch)
        cdef int* parent = self.elimination_tree(scratch, neighbours)
        parent = self.form_fronts(scratch, parent, self.column_counts(scratch, neighbours, parent, clock))
        self.list_rows(scratch, neighbours, parent)
        self.share_out(scratch, parent)
        self.ration_delays()

    @property
    def n_fronts(self):
        return self.tree.n_fronts

    cdef int join_border_pairs(self, Arena scratch) except -1:
        """Put each multiplier just before its variable. Both diagonals may be zero, and then they pivot together."""
        cdef int* is_waiting = scratch.ints(self.n_border)
        cdef int* order = self.tree.order
        cdef int k, pair, count = 0, first = self.size - 2 * self.n_border
        for k in range(self.size):
            if order[k] < first:
                order[count] = order[k]
                count += 1
                continue
            pair = (order[k] - first) % self.n_border
            if is_waiting[pair]:
                order[count], order[count + 1] = first + self.n_border + pair, first + pair
                count += 2
            is_waiting[pair] = True
        return 0

    cdef int* elimination_tree(self, Arena scratch, Buckets neighbours) except NULL:
        """Also renumbers the order so that each subtree is contiguous. A root's parent is `size`."""
        cdef int n = self.size, k, q, i, above
        cdef int* parent = scratch.ints(n, n)
        cdef int* ancestor = scratch.ints(n, n)
        for k in range(n):
            self.rank[self.tree.order[k]] = k
        for k in range(n):
            for q in range(neighbours.start[self.tree.order[k]], neighbours.start[self.tree.order[k] + 1]):
                i = self.rank[neighbours.item[q]]
                while i < k:
                    above, ancestor[i] = ancestor[i], k
                    if above == n:
                        parent[i] = k
                    i = above
        cdef int* subtree = scratch.ints(n + 1, 1)
        cdef int* free_end = scratch.ints(n + 1)
        cdef int* post = scratch.ints(n + 1)
        cdef int* post_parent = scratch.ints(n)
        for k in range(n):
            subtree[parent[k]] += subtree[k]
        post[n] = free_end[n] = n
        for k in range(n - 1, -1, -1):
            post[k] = free_end[k] = free_end[parent[k]] - 1
            free_end[parent[k]] -= subtree[k]
            post_parent[post[k]] = post[parent[k]]
        for i in range(n):
            self.rank[i] = post[self.rank[i]]
            self.tree.order[self.rank[i]] = i
        return post_parent

    cdef int* column_counts(self, Arena scratch, Buckets neighbours, const int* parent, Clock clock) except NULL:
        cdef int k, q, i
        cdef int* counts = scratch.ints(self.size, 1)
        cdef int* seen_in = scratch.ints(self.size, -1)
        cdef Py_ssize_t total = 0
        for k in range(self.size):
            for q in range(neighbours.start[self.tree.order[k]], neighbours.start[self.tree.order[k] + 1]):
                i = self.rank[neighbours.item[q]]
                while i < k and seen_in[i] != k:
                    seen_in[i] = k
                    counts[i] += 1
                    total += 1
                    i = parent[i]
            if total > MAX_STORED:
                raise TooLarge(f"the sparse factor passes the limit of {MAX_STORED:,} entries")
            if k % 256 == 255 and clock.over():
                clock.raise_pending()
                raise TimeoutError
        return counts

    cdef int* form_fronts(self, Arena scratch, const int* parent, int* heights) except NULL:
        """A front joins its parent where that stores few zeros (Ashcraft and Grimes, 1989). Returns their parents."""
        cdef Tree* tree = &self.tree
        cdef int n = self.size, k, above, s
        cdef int* widths = scratch.ints(n, 1)
        cdef int* front_of = scratch.ints(n + 1)  # at first, only whether a column has joined its parent
        cdef double* zeros = scratch.reals(n)
        cdef double added, width
        for k in range(n):
            if (above := parent[k]) < n:
                added = zeros[k] + zeros[above] + <double>widths[k] * (heights[above] - heights[k] + widths[k])
                width = widths[k] + widths[above]
                if added <= FEW_ZEROS + ZERO_SHARE * width * (heights[above] + widths[k] - width / 2):
                    front_of[k], zeros[above], widths[above] = -1, added, <int>width
                    heights[above] += widths[k]
        for k in range(n):
            if front_of[k] == 0:
                front_of[k], tree.n_fronts = tree.n_fronts, tree.n_fronts + 1
        cdef int* front_parent = scratch.ints(tree.n_fronts)
        tree.row_start = <Py_ssize_t*>self.arena.take(tree.n_fronts + 1, sizeof(Py_ssize_t))
        front_of[n] = tree.n_fronts
        for k in range(n - 1, -1, -1):
            if (s := front_of[k]) < 0:
                front_of[k] = front_of[parent[k]]
            else:
                front_parent[s], tree.row_start[s + 1] = front_of[parent[k]], heights[k]
        for s in range(tree.n_fronts):
            tree.row_start[s + 1] += tree.row_start[s]
        cdef Buckets columns = bucket(self.arena, front_of, n, tree.n_fronts)
        for k in range(n):
            columns.item[k] = tree.order[columns.item[k]]
            self.rank[columns.item[k]] = k
        tree.first, tree.order = columns.start, columns.item
        cdef Buckets children = bucket(self.arena, front_parent, tree.n_fronts, tree.n_fronts + 1)
        tree.child_start, tree.children = children.start, children.item
        return front_parent

    cdef int list_rows(self, Arena scratch, Buckets neighbours, const int* parent) except -1:
        """List each front's rows, and the positions among them of its children's rows and of the entries."""
        cdef Tree* tree = &self.tree
        cdef int k, s, own, i, j
        cdef Py_ssize_t q
        cdef int* filled = scratch.ints(tree.n_fronts)
        cdef int* front_of = scratch.ints(self.size)
        tree.rows = self.arena.ints(tree.row_start[tree.n_fronts])
        tree.in_parent = self.arena.ints(tree.row_start[tree.n_fronts])
        for own in range(tree.n_fronts):
            for k in range(tree.first[own], tree.first[own + 1]):
                tree.rows[tree.row_start[own] + filled[own]], front_of[k] = k, own
                filled[own] += 1
                for q in range(neighbours.start[tree.order[k]], neighbours.start[tree.order[k] + 1]):
                    i = self.rank[neighbours.item[q]]
                    s = front_of[i] if i < k else own
                    while s < own and tree.rows[tree.row_start[s] + filled[s] - 1] != k:
                        tree.rows[tree.row_start[s] + filled[s]] = k
                        filled[s] += 1
                        s = parent[s]
        cdef int* owner = scratch.ints(self.n_entries)
        for q in range(self.n_entries):
            owner[q] = front_of[min(self.rank[self.entry_row[q]], self.rank[self.entry_column[q]])]
        cdef Buckets entries = bucket(scratch, owner, self.n_entries, tree.n_fronts)
        cdef int* position = front_of
        tree.entry_start, tree.entries = self.arena.ints(tree.n_fronts + 1), self.arena.ints(3 * self.n_entries)
        for s in range(tree.n_fronts):
            for q in range(tree.row_start[s], tree.row_start[s + 1]):
                position[tree.rows[q]] = q - tree.row_start[s]
            for k in range(tree.child_start[s], tree.child_start[s + 1]):
                for q in range(tree.row_start[tree.children[k]], tree.row_start[tree.children[k] + 1]):
                    tree.in_parent[q] = position[tree.rows[q]]
            tree.entry_start[s + 1] = entries.start[s + 1]
            for q in range(entries.start[s], entries.start[s + 1]):
                k = entries.item[q]
                i, j = position[self.rank[self.entry_row[k]]], position[self.rank[self.entry_column[k]]]
                tree.entries[3 * q], tree.entries[3 * q + 1], tree.entries[3 * q + 2] = k, max(i, j), min(i, j)
        return 0

    cdef int ration_delays(self) except -1:
        """Children share what their parent may take in, or thousands of them could make it one dense matrix."""
        cdef Tree* tree = &self.tree
        cdef int s, k, child, n_runs  # of children with one store. Others may be under way on other threads
        cdef Py_ssize_t allowed
        tree.most_delayed, tree.elder = self.arena.ints(tree.n_fronts), self.arena.ints(tree.n_fronts, -1)
        for s in range(tree.n_fronts):
            n_runs, allowed = 0, DELAYS + 2 * (tree.row_start[s + 1] - tree.row_start[s])
            for k in range(tree.child_start[s], tree.child_start[s + 1]):
                child = tree.children[k]
                if n_runs and tree.store_of[tree.children[k - 1]] == tree.store_of[child]:
                    tree.elder[child] = tree.children[k - 1]
                n_runs += tree.elder[child] < 0
            for k in range(tree.child_start[s], tree.child_start[s + 1]):
                tree.most_delayed[tree.children[k]] = allowed // max(1, n_runs // 2)
        return 0

    cdef int share_out(self, Arena scratch, const int* parent) except -1:
        """Cut the tree into sets of whole subtrees, and a top. The cut does not depend on the number of threads."""
        cdef Tree* tree = &self.tree
        cdef double* work = scratch.reals(tree.n_fronts + 1)  # of each subtree
        cdef double width, height, flops, gathered = 0
        cdef int s
        for s in range(tree.n_fronts):
            width, height = tree.first[s + 1] - tree.first[s], tree.row_start[s + 1] - tree.row_start[s]
            flops = (height * height * height - (height - width) ** 3) / 3
            self.flops, self.n_stored = self.flops + flops, self.n_stored + <Py_ssize_t>(width * (height - width / 2))
            work[s] += flops + 10 * height * height + FRONT_WORK
            work[parent[s]] += work[s]
        cdef double share = work[tree.n_fronts] / N_SHARES if work[tree.n_fronts] > SHARED_FROM else 0
        tree.store_of = self.arena.ints(tree.n_fronts)
        for s in range(tree.n_fronts):
            tree.store_of[s] = self.n_stores if work[s] <= share else -1
            if work[s] <= share < work[parent[s]]:
                gathered += work[s]
                if gathered > share / 2:
                    self.n_stores, gathered = self.n_stores + 1, 0
        self.n_stores += 1 + (gathered > 0)
        for s in range(tree.n_fronts):
            tree.store_of[s] = self.n_stores - 1 if tree.store_of[s] < 0 else tree.store_of[s]
        self.by_store = bucket(self.arena, tree.store_of, tree.n_fronts, self.n_stores)
        return 0
