# Multifrontal L D L' (Duff and Reid, 1983): each front sums its entries and its children's updates, eliminates
# what it stably can, and delays the rest to its parent. `linalg/symbolic.pyx` prepares the tree.

cdef enum:
    ALIGNED = 8  # a front's leading dimension is a multiple of any pack and of a tile's width


cdef bint enlarge_buffer(Buffer* buffer, Py_ssize_t wanted, size_t size) noexcept nogil:
    cdef char* data = <char*>realloc(buffer.data, (wanted + wanted // 4 + 64) * size)
    if data:
        buffer.data, buffer.capacity = data, wanted + wanted // 4 + 64
        cc_prefer_huge_pages(data, buffer.capacity * size)
    return data != NULL


cdef inline bint reserve(Buffer* buffer, Py_ssize_t count, size_t size) noexcept nogil:
    """With room for a copy by whole packs to overrun."""
    return buffer.used + count + WIDTH <= buffer.capacity or enlarge_buffer(buffer, buffer.used + count + WIDTH, size)


cdef inline double* append_values(double* out, const double* values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t r
    for r in range((count + WIDTH - 1) // WIDTH):
        (<pack*>out)[r] = (<const pack*>values)[r]
    return out + count


cdef inline void add_children(Factor* f, int s, Dense* d, Py_ssize_t n_inherited, int* place) noexcept nogil:
    """The variables that they delayed come first in the front."""
    cdef const Tree* tree = f.tree
    cdef const Front* child
    cdef Store* store
    cdef const int* in_parent
    cdef const double* update
    cdef double* column
    cdef Py_ssize_t k, i, j, size, n_placed = 0
    for k in range(tree.child_start[s], tree.child_start[s + 1]):
        child, store = f.fronts + tree.children[k], f.stores + tree.store_of[tree.children[k]]
        size, update = child.height - child.n_pivots, <double*>store.stack.data + child.stack_at
        in_parent = tree.in_parent + tree.row_start[tree.children[k] + 1] - size
        if n_inherited:
            for i in range(child.n_delayed):
                d.variables[n_placed] = (<int*>store.variables.data)[child.variables_at + child.n_pivots + i]
                place[i], n_placed = n_placed, n_placed + 1
            for i in range(child.n_delayed, size):
                place[i] = in_parent[i] + n_inherited
            in_parent = place
        for j in range(size):
            column = d.a + in_parent[j] * d.lead
            for i in range(j, size):
                column[in_parent[i]] += update[i]
            update += size - j - 1
        if store == f.stores + tree.store_of[s]:
            store.stack.used = min(store.stack.used, child.stack_at)


cdef inline bint assemble(Factor* f, int s, Dense* d, Py_ssize_t n_inherited, Buffer* scratch) noexcept nogil:
    cdef const Tree* tree = f.tree
    cdef Store* store = f.stores + tree.store_of[s]
    cdef const int* rows = tree.rows + tree.row_start[s]
    cdef const int* entry
    cdef Py_ssize_t k, n_rows = tree.row_start[s + 1] - tree.row_start[s], height = n_inherited + n_rows
    cdef Py_ssize_t lead = (height + ALIGNED - 1) & -ALIGNED
    lead += ALIGNED * (lead % 128 == 0)  # or its columns would share cache sets
    if not (reserve(scratch, lead * (lead + TILE_COLUMNS + 4 * PANEL + 2) + ALIGNED, sizeof(double))
            and reserve(&store.variables, height, sizeof(int))):
        return False
    d.a, d.height, d.lead = <double*>((<size_t>scratch.data + 63) & ~<size_t>63), height, lead
    d.unscaled, d.variables = d.a + lead * (height + TILE_COLUMNS), <int*>store.variables.data + store.variables.used
    d.packed = d.unscaled + lead * (2 * PANEL + 1)
    if height <= PACKED_FROM:
        memset(d.a, 0, height * lead * sizeof(double))
    else:
        for k in range(height):
            memset(d.a + k * lead + pack_start(k), 0, (lead - pack_start(k)) * sizeof(double))
    for k in range(n_rows):
        d.variables[n_inherited + k] = rows[k]
    cdef double* own = d.a + n_inherited * (lead + 1)
    for k in range(tree.first[s + 1] - tree.first[s]):
        own[k * (lead + 1)] = f.diagonal[tree.order[rows[k]]]
    for k in range(tree.entry_start[s], tree.entry_start[s + 1]):
        entry = tree.entries + 3 * k
        own[entry[1] + entry[2] * lead] += f.entries[entry[0]]
    add_children(f, s, d, n_inherited, <int*>d.unscaled)
    return True


cdef inline bint keep(Store* store, const Dense* d, Front* front) noexcept nogil:
    cdef Py_ssize_t k, height = d.height, left = height - d.done
    cdef Py_ssize_t n_values = d.done * left + d.done * (d.done - 1) // 2, n_stacked = left * (left + 1) // 2
    if not (reserve(&store.values, n_values, sizeof(double)) and reserve(&store.stack, n_stacked, sizeof(double))):
        return False
    front.values_at, front.variables_at, front.stack_at = store.values.used, store.variables.used, store.stack.used
    front.height, front.n_pivots = height, d.done
    cdef double* out = <double*>store.values.data + store.values.used
    for k in range(d.done):
        out = append_values(out, d.a + k * (d.lead + 1) + 1, height - k - 1)
    out = <double*>store.stack.data + store.stack.used
    for k in range(d.done, height):
        out = append_values(out, d.a + k * (d.lead + 1), height - k)
    store.values.used += n_values
    store.variables.used += height
    store.stack.used += n_stacked
    return True


cdef bint factor_fronts(Factor* f, const int* fronts, int count, Buffer* scratch, int n_threads) noexcept nogil:
    """Those of one store. False if time or memory ran out."""
    cdef const Tree* tree = f.tree
    cdef Store* store
    cdef Dense d
    cdef Py_ssize_t n_inherited, n_own, n_rationed
    cdef int i, k, s
    for i in range(count):
        s, n_inherited = fronts[i], 0
        store, n_own = f.stores + tree.store_of[s], tree.first[s + 1] - tree.first[s]
        for k in range(tree.child_start[s], tree.child_start[s + 1]):
            n_inherited += f.fronts[tree.children[k]].n_delayed
        n_rationed = f.fronts[tree.elder[s]].n_rationed if tree.elder[s] >= 0 else 0
        if not (assemble(f, s, &d, n_inherited, scratch)
                and eliminate(f, store, &d, n_inherited + n_own, tree.most_delayed[s] - n_rationed, n_threads)
                and keep(store, &d, f.fronts + s)) or (i % 4096 == 4095 and f.is_late(f.clock)):
            return False
        f.fronts[s].n_delayed = n_inherited + n_own - d.done
        f.fronts[s].n_rationed = n_rationed + f.fronts[s].n_delayed
        store.n_delayed += f.fronts[s].n_delayed
    return True


cdef inline void solve_forward(const double* column, const int* rows, Py_ssize_t height, Py_ssize_t width, double* x,
                               double* dense) noexcept nogil:
    cdef Py_ssize_t c, r
    cdef double known
    if width * height < 96 or width < 3:
        for c in range(width):
            known, column = x[rows[c]], column - c - 1
            for r in range(c + 1, height):
                x[rows[r]] -= column[r] * known
            column += height
        return
    for r in range(height):
        dense[r] = x[rows[r]]
    for c in range(width):
        known, column, r = dense[c], column - c - 1, height - WIDTH
        while r > c:  # from the end, so that each column meets the same packs of `dense`
            (<pack*>(dense + r))[0] -= (<const pack*>(column + r))[0] * known
            r -= WIDTH
        for r in range(c + 1, r + WIDTH):
            dense[r] -= column[r] * known
        column += height
    for r in range(height):
        x[rows[r]] = dense[r]


cdef inline void solve_backward(const double* column, const int* rows, Py_ssize_t height, Py_ssize_t width, double* x,
                                double* dense) noexcept nogil:
    cdef Py_ssize_t c, r
    cdef double total
    cdef pack sums
    column += width * (height - width) + width * (width - 1) // 2
    if width * height < 96 or width < 3:
        for c in range(width - 1, -1, -1):
            total, column = x[rows[c]], column - height
            for r in range(height - 1, c, -1):
                total -= column[r] * x[rows[r]]
            x[rows[c]], column = total, column + c + 1
        return
    for r in range(height):
        dense[r] = x[rows[r]]
    for c in range(width - 1, -1, -1):
        sums, column, r = splat(0), column - height, height - WIDTH
        while r > c + WIDTH:  # the newest values are read one by one, since they were stored that way
            sums = sums + (<const pack*>(column + r))[0] * (<pack*>(dense + r))[0]
            r -= WIDTH
        total = dense[c] - sum_of(sums)
        for r in range(r + WIDTH - 1, c, -1):
            total -= column[r] * dense[r]
        x[rows[c]] = dense[c] = total
        column += c + 1


cdef void substitute(const Factor* f, double* rhs, double* x) noexcept nogil:
    """Solve L D L' x = rhs, which is overwritten."""
    cdef const Front* front
    cdef const Store* store
    cdef Py_ssize_t s
    for s in range(f.tree.n_fronts):
        front, store = f.fronts + s, f.stores + f.tree.store_of[s]
        solve_forward(<double*>store.values.data + front.values_at, <int*>store.variables.data + front.variables_at,
                      front.height, front.n_pivots, rhs, f.gathered)
    for s in range(f.tree.size):
        x[s] = f.inverse[s] * rhs[s] + f.inverse_beside[s] * rhs[f.partner[s]]
    for s in range(f.tree.n_fronts - 1, -1, -1):
        front, store = f.fronts + s, f.stores + f.tree.store_of[s]
        solve_backward(<double*>store.values.data + front.values_at, <int*>store.variables.data + front.variables_at,
                       front.height, front.n_pivots, x, f.gathered)
