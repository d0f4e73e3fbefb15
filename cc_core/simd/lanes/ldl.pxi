# Numeric LDL' by supernodes, left-looking, with no pivoting. `linalg/ldl.pyx` prepares the structure.

cdef enum:
    TILE_ROWS = 3 * WIDTH
    TILE_COLUMNS = 4


cdef inline void multiply_tile(const double* a, Py_ssize_t lead, const double* b, Py_ssize_t depth,
                               pack* tile) noexcept nogil:
    """tile = a b, for column-major a and packed b. May read past a column's end, into the padding."""
    cdef Py_ssize_t _k, c, r
    cdef pack[TILE_COLUMNS * 3] sums
    for c in range(TILE_COLUMNS * 3):
        sums[c] = splat(0)
    for _k in range(depth):
        for c in range(TILE_COLUMNS):
            for r in range(3):
                sums[3 * c + r] = sums[3 * c + r] + (<const pack*>a)[r] * b[c]
        a += lead
        b += TILE_COLUMNS
    for c in range(TILE_COLUMNS * 3):
        tile[c] = sums[c]


cdef void subtract_descendant(Factor* f, int d, Py_ssize_t n_columns, double* panel,
                              Py_ssize_t height) noexcept nogil:
    """Update a panel by the earlier supernode d, whose next `n_columns` rows are columns of the panel."""
    cdef Py_ssize_t lead = f.row_start[d + 1] - f.row_start[d], depth = f.first[d + 1] - f.first[d]
    cdef Py_ssize_t n_rows = lead - f.cursor[d], r, c, k, top, left, tall
    cdef const int* rows = f.rows + f.row_start[d] + f.cursor[d]
    cdef const double* a = f.values + f.offset[d] + f.cursor[d]
    cdef const double* pivots = f.pivots + f.first[d]
    cdef int* place = f.mapped
    cdef double* packed = f.packed
    cdef double* column
    cdef double scale
    cdef pack[TILE_COLUMNS * 3] tile
    for r in range(n_rows):
        place[r] = f.relative[rows[r]]
    if depth * n_rows * n_columns < 96 or depth == 1:
        for c in range(n_columns):
            column = panel + place[c] * height
            for k in range(depth):
                scale = a[c + k * lead] * pivots[k]
                for r in range(c, n_rows):
                    column[place[r]] -= scale * a[r + k * lead]
        return
    for c in range((n_columns + TILE_COLUMNS - 1) // TILE_COLUMNS * TILE_COLUMNS):
        for k in range(depth):
            packed[(c - c % TILE_COLUMNS) * depth + k * TILE_COLUMNS + c % TILE_COLUMNS] = (
                a[c + k * lead] * pivots[k] if c < n_columns else 0)
    top = 0
    while top < n_rows:
        tall, left = min(<Py_ssize_t>TILE_ROWS, n_rows - top), 0
        while left < min(n_columns, top + tall):
            multiply_tile(a + top, lead, packed + left * depth, depth, tile)
            for c in range(min(<Py_ssize_t>TILE_COLUMNS, n_columns - left)):
                column = panel + place[left + c] * height
                if tall == TILE_ROWS and place[top + tall - 1] - place[top] == tall - 1:
                    for r in range(3):
                        (<pack*>(column + place[top]))[r] -= tile[3 * c + r]
                else:
                    for r in range(tall):
                        column[place[top + r]] -= (<double*>tile)[c * TILE_ROWS + r]
            left += TILE_COLUMNS
        top += tall


cdef inline void subtract_multiple(double* y, double scale, const double* x, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(count // WIDTH):
        (<pack*>y)[r] -= scale * (<const pack*>x)[r]
    for r in range(count - count % WIDTH, count):
        y[r] -= scale * x[r]


cdef void factor_panel(Factor* f, Py_ssize_t first, Py_ssize_t width, double* panel, Py_ssize_t height) noexcept nogil:
    cdef Py_ssize_t c, k, r
    cdef double* column
    cdef double pivot, given
    for c in range(width):
        column = panel + c * height
        for k in range(c):
            subtract_multiple(column + c, panel[c + k * height] * f.pivots[first + k], panel + k * height + c,
                              height - c)
        pivot, given = column[c], f.diagonal[first + c]
        if f.quasi_definite and pivot * given < given * given:  # exact arithmetic only ever adds to its size
            pivot = copysign(max(fabs(given), fabs(pivot)), given)
        elif pivot == 0:
            pivot = copysign(1e-14 * fabs(given) + 1e-100, given)
        f.pivots[first + c] = pivot
        f.n_negative += pivot < 0
        pivot = 1 / pivot
        for r in range(c + 1, height):
            column[r] *= pivot


cdef inline void enlist(Factor* f, int s) noexcept nogil:
    """Queue the supernode with the one that its next row belongs to."""
    cdef int target
    if f.row_start[s] + f.cursor[s] < f.row_start[s + 1]:
        target = f.supernode_of[f.rows[f.row_start[s] + f.cursor[s]]]
        f.next[s] = f.head[target]
        f.head[target] = s


cdef void factor_supernodes(Factor* f, int begin, int end) noexcept nogil:
    cdef int s, d, following
    cdef Py_ssize_t r, height, n_columns, n_rows
    cdef const int* rows
    for s in range(begin, end):
        height = f.row_start[s + 1] - f.row_start[s]
        d, f.head[s] = f.head[s], -1
        if d >= 0:
            for r in range(height):
                f.relative[f.rows[f.row_start[s] + r]] = r
        while d >= 0:
            following, rows = f.next[d], f.rows + f.row_start[d] + f.cursor[d]
            n_columns, n_rows = 1, f.row_start[d + 1] - f.row_start[d] - f.cursor[d]
            while n_columns < n_rows and rows[n_columns] < f.first[s + 1]:
                n_columns += 1
            subtract_descendant(f, d, n_columns, f.values + f.offset[s], height)
            f.cursor[d] += n_columns
            enlist(f, d)
            d = following
        f.cursor[s] = f.first[s + 1] - f.first[s]
        factor_panel(f, f.first[s], f.cursor[s], f.values + f.offset[s], height)
        enlist(f, s)


cdef void substitute(const Factor* f, double* x) noexcept nogil:
    """Overwrite x with the solution of L D L' y = x."""
    cdef Py_ssize_t s, c, r, height, width
    cdef const int* rows
    cdef const double* column
    cdef double* dense = f.gathered
    cdef double total
    cdef pack sums
    for s in range(f.n_supernodes):
        rows, column = f.rows + f.row_start[s], f.values + f.offset[s]
        height, width = f.row_start[s + 1] - f.row_start[s], f.first[s + 1] - f.first[s]
        if width < 4:
            for c in range(width):
                total = x[rows[c]]
                for r in range(c + 1, height):
                    x[rows[r]] -= column[c * height + r] * total
            continue
        for r in range(height):
            dense[r] = x[rows[r]]
        for c in range(width):
            subtract_multiple(dense + c + 1, dense[c], column + c * height + c + 1, height - c - 1)
        for r in range(height):
            x[rows[r]] = dense[r]
    for r in range(f.size):
        x[r] /= f.pivots[r]
    for s in range(f.n_supernodes - 1, -1, -1):
        rows = f.rows + f.row_start[s]
        height, width = f.row_start[s + 1] - f.row_start[s], f.first[s + 1] - f.first[s]
        if width >= 4:
            for r in range(height):
                dense[r] = x[rows[r]]
        for c in range(width - 1, -1, -1):
            column, total, r = f.values + f.offset[s] + c * height, x[rows[c]], c + 1
            if width >= 4:
                sums = splat(0)
                while r + WIDTH <= height:
                    sums = sums + (<const pack*>(column + r))[0] * (<pack*>(dense + r))[0]
                    r += WIDTH
                total -= sum_of(sums)
            while r < height:
                total -= column[r] * x[rows[r]]
                r += 1
            x[rows[c]] = dense[c] = total
