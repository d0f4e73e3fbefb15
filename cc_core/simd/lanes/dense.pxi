# Partial L D L' of one dense front, with 1 x 1 and 2 x 2 threshold pivots (Duff and Reid, 1983).
#
# The front is a column-major lower triangle. Loops run over whole packs, so they also write above the diagonal,
# which is never read, and into the padding below the last row, which stays zero.

cdef enum:
    TILE_PACKS = 3
    TILE_ROWS = TILE_PACKS * WIDTH
    TILE_COLUMNS = 4
    PANEL = 32  # columns that are eliminated between updates of the rest
    PACKED_FROM = 64  # rows left, above which it pays to copy the panel tile by tile
    THREADED_FROM = 192

cdef double GOOD_PIVOT = 0.01  # as a share of its column: no better one is looked for (Duff and Reid's default)

cdef double STATIC_PIVOT = 1e-10
cdef double[8] LANE_NUMBERS = [0, 1, 2, 3, 4, 5, 6, 7]


cdef struct Dense:
    double* a
    double* unscaled  # L D, for the panel's pivots
    double* packed
    int* variables
    Py_ssize_t height, lead
    Py_ssize_t begin, done, end  # the panel's first column, its first that is left, and its end


cdef inline Py_ssize_t pack_start(Py_ssize_t row) noexcept nogil:
    return row & -WIDTH


cdef inline void update_tile(double* c, Py_ssize_t lead, const double* a, Py_ssize_t a_step, const double* b,
                             Py_ssize_t depth, Py_ssize_t n_packs) noexcept nogil:
    """c -= a b'. `n_packs` is a constant at each call, so that the sums stay in registers."""
    cdef Py_ssize_t _k, j, r
    cdef pack[TILE_COLUMNS * TILE_PACKS] sums
    for j in range(TILE_COLUMNS):
        for r in range(n_packs):
            sums[TILE_PACKS * j + r] = (<pack*>(c + j * lead))[r]
    for _k in range(depth):
        for j in range(TILE_COLUMNS):
            for r in range(n_packs):
                sums[TILE_PACKS * j + r] = sums[TILE_PACKS * j + r] - (<const pack*>a)[r] * b[j]
        a += a_step
        b += lead
    for j in range(TILE_COLUMNS):
        for r in range(n_packs):
            (<pack*>(c + j * lead))[r] = sums[TILE_PACKS * j + r]


cdef inline void update_columns(const Dense* d, Py_ssize_t left, bint is_packed) noexcept nogil:
    """One tile's width of the columns beyond the panel."""
    cdef Py_ssize_t lead = d.lead, depth = d.done - d.begin, first = pack_start(d.end), top = pack_start(left)
    cdef double* c = d.a + left * lead
    cdef const double* b = d.unscaled + left
    cdef const double* a = d.a + d.begin * lead
    if is_packed:
        top -= (top - first) % TILE_ROWS
        while top + TILE_ROWS <= lead:
            update_tile(c + top, lead, d.packed + (top - first) * depth, TILE_ROWS, b, depth, TILE_PACKS)
            top += TILE_ROWS
    while top + 2 * WIDTH < d.height:
        update_tile(c + top, lead, a + top, lead, b, depth, TILE_PACKS)
        top += TILE_ROWS
    if top + WIDTH < d.height:
        update_tile(c + top, lead, a + top, lead, b, depth, 2)
    elif top < d.height:
        update_tile(c + top, lead, a + top, lead, b, depth, 1)


cdef void update_beyond_panel(const Dense* d, int n_threads) noexcept nogil:
    """Each entry gets the same operations in the same order, whichever thread does them."""
    cdef Py_ssize_t k, r, tile, depth = d.done - d.begin, first = pack_start(d.end)
    cdef Py_ssize_t n_strips = (d.height - d.end + TILE_COLUMNS - 1) // TILE_COLUMNS
    cdef bint is_packed = d.height - d.end > PACKED_FROM and depth > 4
    if is_packed:
        for tile in range((d.lead - first) // TILE_ROWS):
            for k in range(depth):
                for r in range(TILE_PACKS):
                    (<pack*>(d.packed + (tile * depth + k) * TILE_ROWS))[r] = (
                        <pack*>(d.a + (d.begin + k) * d.lead + first + tile * TILE_ROWS))[r]
    if n_threads > 1 and d.height - d.end > THREADED_FROM:
        for k in prange(n_strips, num_threads=n_threads, schedule="static", chunksize=2):
            update_columns(d, d.end + k * TILE_COLUMNS, is_packed)
    else:
        for k in range(n_strips):
            update_columns(d, d.end + k * TILE_COLUMNS, is_packed)


cdef void interchange(Dense* d, Py_ssize_t p, Py_ssize_t q) noexcept nogil:
    """Rows and columns p <= q."""
    cdef double* a = d.a
    cdef Py_ssize_t k, lead = d.lead
    if p == q:
        return
    d.variables[p], d.variables[q] = d.variables[q], d.variables[p]
    a[p + p * lead], a[q + q * lead] = a[q + q * lead], a[p + p * lead]
    for k in range(p):
        a[p + k * lead], a[q + k * lead] = a[q + k * lead], a[p + k * lead]
    for k in range(p + 1, q):
        a[k + p * lead], a[q + k * lead] = a[q + k * lead], a[k + p * lead]
    for k in range(q + 1, d.height):
        a[k + p * lead], a[k + q * lead] = a[k + q * lead], a[k + p * lead]


cdef inline double largest_beside(const Dense* d, Py_ssize_t j, Py_ssize_t skipped) noexcept nogil:
    """In what is left of row and column j, but for the diagonal and the entry with `skipped`."""
    cdef double* column = d.a + j * d.lead
    cdef Py_ssize_t k, top = pack_start(j)
    cdef double largest = 0, diagonal = column[j], hidden = column[skipped]
    cdef pack largests = splat(0)
    for k in range(d.done, j):
        largest = larger(fabs(d.a[j + k * d.lead]), largest) if k != skipped else largest
    for k in range(j + 1, top + WIDTH):
        largest = larger(fabs(column[k]), largest) if k != skipped else largest
    if skipped > j:
        column[skipped] = 0
    for k in range(top // WIDTH + 1, (d.height + WIDTH - 1) // WIDTH):
        largests = larger(magnitude((<pack*>column)[k]), largests)
    if skipped > j:
        column[skipped] = hidden
    return larger(largest, largest_of(largests))


cdef inline double largest_below(const Dense* d) noexcept nogil:
    """`largest_beside` for the first column that is left, which is by far the commonest."""
    cdef const double* column = d.a + d.done * d.lead
    cdef Py_ssize_t r, first = (d.done + 1) // WIDTH
    cdef pack largests = splat(0)
    for r in range(first, (d.height + WIDTH - 1) // WIDTH):
        largests = larger(magnitude((<const pack*>column)[r]), largests)
        if r == first:
            largests = if_less((<const pack*>LANE_NUMBERS)[0], <double>((d.done + 1) % WIDTH), 0, largests)
    return largest_of(largests)


cdef inline void eliminate_one(Factor* f, Store* store, Dense* d, double pivot) noexcept nogil:
    cdef Py_ssize_t k = d.done, n_packs = (d.height + WIDTH - 1) // WIDTH, j, r
    cdef pack* column = <pack*>(d.a + k * d.lead)
    cdef double* unscaled = d.unscaled + (k - d.begin) * d.lead
    cdef double inverse = 1 / pivot if pivot != 0 else 0
    cdef int variable = d.variables[k]
    f.inverse[variable], f.inverse_beside[variable], f.partner[variable] = inverse, 0, variable
    store.n_negative += pivot < 0
    store.n_zero += not fabs(pivot) > 0
    for r in range((k + 1) // WIDTH, n_packs):
        (<pack*>unscaled)[r] = column[r]
        column[r] = column[r] * inverse
    for j in range(k + 1, d.end):
        pivot = unscaled[j]
        if pivot != 0:
            for r in range(j // WIDTH, n_packs):
                (<pack*>(d.a + j * d.lead))[r] -= column[r] * pivot
    d.done += 1


cdef inline void eliminate_two(Factor* f, Store* store, Dense* d) noexcept nogil:
    cdef Py_ssize_t k = d.done, lead = d.lead, n_packs = (d.height + WIDTH - 1) // WIDTH, j, r
    cdef double* column = d.a + k * lead
    cdef double* unscaled = d.unscaled + (k - d.begin) * lead
    cdef double a = column[k], b = column[k + 1], c = column[lead + k + 1], determinant = a * c - b * b
    cdef int p = d.variables[k], q = d.variables[k + 1]
    cdef pack u, v
    store.n_negative += 1 if determinant < 0 else 2 * (a < 0)
    a, b, c = c / determinant, -b / determinant, a / determinant
    f.inverse[p], f.inverse_beside[p], f.partner[p] = a, b, q
    f.inverse[q], f.inverse_beside[q], f.partner[q] = c, b, p
    for r in range((k + 2) // WIDTH, n_packs):
        u, v = (<pack*>column)[r], (<pack*>(column + lead))[r]
        (<pack*>unscaled)[r], (<pack*>(unscaled + lead))[r] = u, v
        (<pack*>column)[r] = u * a + v * b
        (<pack*>(column + lead))[r] = u * b + v * c
    for j in range(k + 2, d.end):
        a, b = unscaled[j], unscaled[lead + j]
        for r in range(j // WIDTH, n_packs):
            (<pack*>(d.a + j * lead))[r] -= (<pack*>column)[r] * a + (<pack*>(column + lead))[r] * b
    column[k + 1] = 0
    d.done += 2


cdef inline double entry_of(const Dense* d, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return d.a[max(i, j) + min(i, j) * d.lead]


cdef inline double quality_of_pair(const Dense* d, Py_ssize_t j, Py_ssize_t r) noexcept nogil:
    """The reciprocal of a bound on the entries that the 2 x 2 pivot would put in L."""
    cdef double a = entry_of(d, j, j), b = fabs(entry_of(d, j, r)), c = entry_of(d, r, r)
    cdef double determinant = fabs(a * c - b * b), u = largest_beside(d, j, r), v = largest_beside(d, r, j)
    if not determinant > 0.5 * b * b:  # it has cancelled, and then a diagonal entry does as well
        return 0
    return determinant / max(fabs(c) * u + b * v, b * u + fabs(a) * v, 1e-300)


cdef inline bint try_pivot(Factor* f, Store* store, Dense* d, Py_ssize_t j, double threshold) noexcept nogil:
    """Eliminate column j, or its largest neighbour in the panel, or both, if that is stable enough."""
    cdef double pivot = entry_of(d, j, j), size = 0, alone, pair = 0, other = 0
    cdef double largest = largest_below(d) if j == d.done else largest_beside(d, j, j)
    cdef Py_ssize_t k, r = j
    if fabs(pivot) < GOOD_PIVOT * largest:
        for k in range(d.done, d.end):
            if k != j and fabs(entry_of(d, j, k)) > size:
                r, size = k, fabs(entry_of(d, j, k))
        alone = fabs(pivot) / largest
        if r != j and (pair := quality_of_pair(d, j, r)) < GOOD_PIVOT:
            other = fabs(entry_of(d, r, r)) / largest_beside(d, r, r)
        if max(alone, pair, other) < threshold:
            return False
        if pair > max(alone, other):
            interchange(d, d.done, min(j, r))
            interchange(d, d.done + 1, max(j, r))
            eliminate_two(f, store, d)
            return True
        if other > alone:
            j, pivot = r, entry_of(d, r, r)
        if pivot == 0:  # it may not be delayed, and its column is not empty
            pivot = -STATIC_PIVOT * largest
    if j != d.done:
        interchange(d, d.done, j)
    eliminate_one(f, store, d, pivot)
    return True


cdef inline void eliminate_in_order(Factor* f, Store* store, Dense* d) noexcept nogil:
    """For a quasi-definite matrix, where exact arithmetic only ever adds to the size of a diagonal entry."""
    cdef double pivot, given
    while d.done < d.end:
        pivot, given = entry_of(d, d.done, d.done), f.diagonal[f.tree.order[d.variables[d.done]]]
        if pivot * given < given * given:
            pivot = copysign(max(fabs(given), fabs(pivot)), given)
        eliminate_one(f, store, d, pivot)


cdef inline void eliminate_panel(Factor* f, Store* store, Dense* d, double threshold) noexcept nogil:
    """Try the columns in rotation, until all that are left have failed in a row or the panel's buffer is full."""
    cdef Py_ssize_t j = d.done, n_failed = 0
    while n_failed < d.end - d.done and d.done - d.begin < 2 * PANEL - 1:
        j = j if d.done <= j < d.end else d.done
        n_failed = 0 if try_pivot(f, store, d, j, threshold) else n_failed + 1
        j += 1


cdef inline bint eliminate(Factor* f, Store* store, Dense* d, Py_ssize_t n_summed, Py_ssize_t most_delayed,
                           int n_threads) noexcept nogil:
    """As many of the first `n_summed` columns as have stable pivots. False if time ran out.

    If more than `most_delayed` fail, they are eliminated anyway, and iterative refinement has to make up for it.
    """
    cdef double threshold = f.threshold
    d.done = d.end = 0
    while True:
        d.begin, d.end = d.done, n_summed if n_summed - d.end < PANEL + PANEL // 2 else d.end + PANEL
        if f.threshold:
            eliminate_panel(f, store, d, threshold)
        else:
            eliminate_in_order(f, store, d)
        if d.done > d.begin and d.end < d.height:
            update_beyond_panel(d, n_threads)
        if d.height > THREADED_FROM and f.is_late(f.clock):
            return False
        if d.end == n_summed and d.done - d.begin < 2 * PANEL - 1:
            if n_summed - d.done <= most_delayed:
                return True
            threshold = 1e-4 * threshold if threshold > 1e-12 else 0
