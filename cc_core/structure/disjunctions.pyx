"""Disjunctions that are written with integers, in big-M or in hull form.

A few integers that share rows make one disjunction, and each of their valid values is a *side*. With those values put
in, what is left of the rows is over the continuous variables alone. The hull form's copies of a variable are put in
too, since each side makes a copy either a constant or the variable itself.
"""

import itertools
from collections import namedtuple

from libc.math cimport INFINITY, fabs

cdef int MOST_VALUES = 256  # of one disjunction's integers together
cdef double ROUNDING = 1e-9  # relative

# `linear` and `terms` give the coefficients of the variables and of the nonlinear terms. `variables` has all it reads.
Row = namedtuple("Row", "linear terms lower upper variables")
# `definitions[j]` is (k, factor, offset) if variable j is offset + factor * variable k; for a constant k is -1.
# `inequalities` gives the upper limit of each tuple of (variable, coefficient). `curved` lists the nonlinear rows.
Side = namedtuple("Side", "definitions inequalities curved")


cdef int root_of(dict parents, int j) except -1:
    while parents[j] != j:
        parents[j] = parents[parents[j]]
        j = parents[j]
    return j


def components(nodes, edges):
    """Return a label for each node, which it shares with all that the edges connect it to."""
    cdef dict parents = {j: j for j in nodes}
    for first, second in edges:
        parents[root_of(parents, first)] = root_of(parents, second)
    return {j: root_of(parents, j) for j in sorted(parents)}


cdef double least_of(entries, list lower, list upper) except? -1:
    cdef double total = 0, coefficient
    for j, coefficient in entries:
        total += coefficient * <double>(lower[j] if coefficient > 0 else upper[j])
    return total


def integer_groups(list rows, set integers, list lower, list upper):
    """Return the integers of each disjunction, or None if one has too many values.

    A row joins its integers unless it only excludes some of their combinations, as a row for transitivity does.
    """
    cdef dict groups = {}
    cdef list edges = []
    cdef double n_values, at_lower
    for row in rows:
        own = [j for j in row.variables if j in integers]
        if len(own) == len(row.variables) and not row.terms:
            at_lower = sum([coefficient * lower[j] for j, coefficient in row.linear.items()])
            if row.lower <= at_lower <= row.upper:
                continue
        edges += itertools.pairwise(own)
    for j, label in components(integers, edges).items():
        groups.setdefault(label, []).append(j)
    for group in groups.values():
        n_values = 1
        for j in group:
            n_values *= upper[j] - lower[j] + 1
        if n_values > MOST_VALUES:
            return None
    return list(groups.values())


cdef tuple substituted(row, dict definitions):
    """Return the coefficients that are left of a linear row, and its constant."""
    cdef dict left = {}
    cdef double constant = 0, coefficient, factor, offset
    for j, coefficient in row.linear.items():
        if j in definitions:
            j, factor, offset = definitions[j]
            constant += coefficient * offset
            coefficient *= factor
        if j >= 0:
            left[j] = left.get(j, 0.0) + coefficient
    return {j: value for j, value in left.items() if value}, constant


def side_of(list rows, dict definitions, list lower, list upper, bint is_doubtful=False):
    """Return what the definitions leave of the rows, less those that the bounds imply; or None if they break one.

    A side that has no room for its objects is still a step on the way to others, so it is kept unless `is_doubtful`.
    """
    cdef dict inequalities = {}
    cdef double constant, limit, sign, noise
    for row in rows:
        if row.terms:
            continue
        left, constant = substituted(row, definitions)
        for sign, limit in (1.0, row.upper), (-1.0, -row.lower):
            if limit == INFINITY:
                continue
            entries = tuple(sorted([(j, sign * value) for j, value in left.items()]))
            noise = ROUNDING * (fabs(limit) + fabs(constant))
            limit -= sign * constant
            if (is_doubtful or len(entries) < 2) and least_of(entries, lower, upper) > limit + noise:
                return None
            if least_of(entries, upper, lower) > limit + noise:
                inequalities[entries] = min(limit, inequalities.get(entries, INFINITY))
    return Side(definitions, inequalities, [row for row in rows if row.terms])


cdef dict pinned_by(side, list lower, list upper):
    """Return the definitions of the variables that a side leaves only one value."""
    cdef dict lows = {}, highs = {}
    for entries, limit in side.inequalities.items():
        if len(entries) == 1:
            j, coefficient = entries[0]
            if coefficient > 0:
                highs[j] = min(limit / coefficient, highs.get(j, upper[j]))
            else:
                lows[j] = max(limit / coefficient, lows.get(j, lower[j]))
    pinned = {}
    for j in {*lows, *highs}:
        low, high = lows.get(j, lower[j]), highs.get(j, upper[j])
        if high - low <= ROUNDING * min(fabs(low), fabs(high)):
            pinned[j] = (-1, 0.0, low)
    return pinned


cdef list copies_in(list sides, list rows, list rows_of, list lower, list upper):
    """Return each side's definitions of the hull form's copies: the variables that all sides pin or equate."""
    cdef list found = [pinned_by(side, lower, upper) for side in sides]
    cdef set candidates = set().union(*found)
    equations = [rows[i] for i in sorted({i for j in candidates for i in rows_of[j]}) if rows[i].lower == rows[i].upper]
    for side, definitions in zip(sides, found):
        known = side.definitions | definitions
        for row in equations:
            left, constant = substituted(row, known)
            own = [j for j in left if j in candidates]
            if len(left) == 2 and len(own) == 1 and not row.terms:
                coefficient = left.pop(own[0])
                k, other = left.popitem()
                definitions[own[0]] = (k, -other / coefficient, (row.lower - constant) / coefficient)
    copies = sorted(candidates.intersection(*found))
    return [{j: definitions[j] for j in copies} for definitions in found]


def disjunctions_of(list rows, list groups, list lower, list upper):
    """Return the sides of each group of integers, and the side that always holds; or None if they are entangled.

    Rows over the integers of several groups are left out.
    """
    cdef list rows_of = [[] for _ in lower], disjunctions = []
    cdef set taken = set(), integers = set().union(*groups)
    for i, row in enumerate(rows):
        for j in row.variables:
            rows_of[j].append(i)
    for group in groups:
        numbers = {i for j in group for i in rows_of[j]}
        shared = {i for i in numbers if not (rows[i].variables & integers).issubset(group)}
        own = [rows[i] for i in sorted(numbers - shared)]
        own.sort(key=count_variables)  # short rows refute most values
        sides = []
        for values in itertools.product(*[range(int(lower[j]), int(upper[j]) + 1) for j in group]):
            definitions = {j: (-1, 0.0, value) for j, value in zip(group, values)}
            # Binaries are often declared as general integers, whose larger values only the rows rule out.
            if side := side_of(own, definitions, lower, upper, max(values) > 1):
                sides.append(side)
        if sides and (copies := copies_in(sides, rows, rows_of, lower, upper))[0]:
            numbers.update([i for j in copies[0] for i in rows_of[j]])
            own = [rows[i] for i in sorted(numbers - shared)]
            own += [Row({j: 1.0}, {}, lower[j], upper[j], {j}) for j in copies[0]]
            sides = [side_of(own, side.definitions | more, lower, upper) for side, more in zip(sides, copies)]
        if not any(sides) or taken & (numbers - shared):
            return None
        taken |= numbers
        disjunctions.append([side for side in sides if side])
    always = side_of([row for i, row in enumerate(rows) if i not in taken], {}, lower, upper)
    return always and (disjunctions, always)


def count_variables(row):
    return len(row.variables)
