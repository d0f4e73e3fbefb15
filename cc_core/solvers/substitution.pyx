"""Solving one equation for one variable, and a block's start made that way from a few torn variables."""

from libc.math cimport copysign, fabs, isfinite, sqrt

from cc_core.evaluation.equations cimport Equations
from cc_core.support.memory cimport Arena, Buckets, bucket, ints_of, reals_of
from cc_core.support.violation cimport clip

cdef double SATISFIED = 1e-10  # a residual, as a share of a row's largest term


cdef inline double residual_at(Equations equations, int position, int variable, double x) noexcept nogil:
    equations.value[variable] = x
    equations.evaluate_row(position)
    return equations.residual[position]


cdef bint newton(Equations equations, int position, int variable, double lower, double upper,
                 int max_iterations) noexcept nogil:
    """Steps are cut until the residual falls."""
    cdef double x = equations.value[variable], f = residual_at(equations, position, variable, x), step, trial
    cdef int _iteration, _cut
    for _iteration in range(max_iterations):
        if f == 0 or not isfinite(f):
            return f == 0
        equations.linearise_row(position)
        step = clip(x - f / equations.adjoints[0][variable], lower, upper) - x
        for _cut in range(1 if fabs(f) <= SATISFIED * equations.magnitude[position] else 40):
            trial = clip(x + step, lower, upper)
            if trial == x or not isfinite(trial) or fabs(residual_at(equations, position, variable, trial)) < fabs(f):
                break
            step *= 0.3
        if not fabs(equations.residual[position]) < fabs(f):
            residual_at(equations, position, variable, x)
            break
        x, f = trial, equations.residual[position]
    return fabs(f) <= SATISFIED * equations.magnitude[position]


cdef bint bisect(Equations equations, int position, int variable, double a, double f_a, double b) noexcept nogil:
    """Between two points where the residual differs in sign. A pole or a jump is no root."""
    cdef double middle, f
    cdef int _iteration
    for _iteration in range(200):
        middle = copysign(sqrt(fabs(a)) * sqrt(fabs(b)), a) if a * b > 0 and not 0.25 < a / b < 4 else a / 2 + b / 2
        f = residual_at(equations, position, variable, middle)
        if f == 0 or not isfinite(f) or middle == a or middle == b:
            break
        if (f > 0) == (f_a > 0):
            a = middle
        else:
            b = middle
    return newton(equations, position, variable, min(a, b), max(a, b), 2)


cdef bint scan(Equations equations, int position, int variable, double x, double lower, double upper) noexcept nogil:
    """Look for a change of sign outward from x: by ever larger steps, and then ever closer to zero or a bound."""
    cdef double size = fabs(x) or 1.0, factor = 1, trial, f
    cdef double[4] last
    cdef double[4] f_last
    cdef int way, k
    for way in range(4):
        last[way], f_last[way] = x, residual_at(equations, position, variable, x)
    for k in range(100):
        factor *= 1.1 if k < 16 else 2 if k < 50 else 10
        for way in range(4):
            trial = clip(x + size * (factor - 1) if way == 0 else x / factor if way == 1 and x != 0
                         else size / factor if way == 1 else x - size * (factor - 1) if way == 2
                         else -x / factor if x != 0 else -size / factor, lower, upper)
            if trial == last[way]:
                continue
            f = residual_at(equations, position, variable, trial)
            if f == 0 or (f * f_last[way] < 0 and bisect(equations, position, variable, trial, f, last[way])):
                return True
            if isfinite(f) and not isfinite(f_last[way]) and newton(equations, position, variable, lower, upper, 30):
                return True
            last[way], f_last[way] = trial, f
    return False


cdef bint solve_row(Equations equations, int position, int variable, double lower, double upper,
                    bint thorough) noexcept nogil:
    """Whether it found a root. If not, the variable is where Newton's method left it."""
    cdef double start = equations.value[variable], best
    if newton(equations, position, variable, lower, upper, 60 if thorough else 15):
        return True
    best = equations.value[variable]
    if thorough and scan(equations, position, variable, start, lower, upper):
        return True
    residual_at(equations, position, variable, best)
    return False


def substitute(Equations equations not None, int block, x, lower, upper, tears):
    """Make a start consistent: solve each row that has one unknown left for it, and when none has, tear.

    To tear is to take the next of `tears`, which lists all the block's variables, at its value in `x`.
    They count from the block's first position. Returns the variables' values.
    """
    cdef Arena arena = Arena()
    cdef int size = equations.load(block, x), first = equations.starts[block]
    cdef const int* indptr = equations.column_start + first
    cdef const double* low = reals_of(lower, size, "lower")
    cdef const double* high = reals_of(upper, size, "upper")
    cdef const int* to_tear = ints_of(tears, size, "tears")
    cdef int count = indptr[size] - indptr[0], i, j, k, variable, n_torn = 0, n_read = 0, n_queued = 0
    cdef int* column = arena.ints(count)
    cdef int* row = arena.ints(count)
    cdef int* n_unknown = arena.ints(size)
    cdef int* last_unknown = arena.ints(size)  # their exclusive or, which is the one when one is left
    cdef int* is_known = arena.ints(size)
    cdef int* queue = arena.ints(size)
    cdef double before
    for i in range(size):
        if not 0 <= to_tear[i] < size:
            raise ValueError(f"tear {to_tear[i]} is out of range")
        for k in range(indptr[i] - indptr[0], indptr[i + 1] - indptr[0]):
            row[k], column[k] = i, equations.columns.data[indptr[0] + k] - first
            n_unknown[i] += 1
            last_unknown[i] ^= column[k]
    cdef Buckets by_column = bucket(arena, column, count, size)
    with nogil:
        while n_read < n_queued or n_torn < size:
            if n_read < n_queued:
                i, n_read = queue[n_read], n_read + 1
                j = last_unknown[i]
                if n_unknown[i] != 1:
                    continue
                variable = equations.variables[first + j]
                before = equations.value[variable]
                if not (solve_row(equations, first + i, variable, low[j], high[j], False)
                        and low[j] < equations.value[variable] < high[j]):
                    equations.value[variable] = before
                    continue
            else:
                j, n_torn = to_tear[n_torn], n_torn + 1
                if is_known[j]:
                    continue
            is_known[j] = True
            for k in range(by_column.start[j], by_column.start[j + 1]):
                i = row[by_column.item[k]]
                n_unknown[i] -= 1
                last_unknown[i] ^= j
                if n_unknown[i] == 1:
                    queue[n_queued], n_queued = i, n_queued + 1
    return equations.values(block)
