"""Layouts: models whose disjunctions say, for pairs of objects, which comes first along some axis.

Two variables are *positions* if one side of a disjunction bounds their difference from above, and another from below.
Positions that are compared share an axis, and those that occur in the same disjunctions belong to one object.
Rectangles on a floor have two axes, boxes have three, and jobs on machines have one.
"""

import itertools
from collections import Counter

import numpy as np

from cc_core.structure.disjunctions import Row, components, disjunctions_of, integer_groups

from libc.math cimport INFINITY, sqrt

from cc_core.support.violation cimport clip

cdef int FEWEST_PAIRS = 3
cdef int LONGEST_SEPARATION = 8  # variables in a row that keeps two objects apart
cdef int MOST_COLUMNS = 500  # of the linear program, whose inverse is dense and whose solves do not watch the clock
cdef int MOST_AXES = 3
cdef int UNIT_PASSES = 2  # over the rows


class Layout:
    """A model as sides over its continuous variables. Each of the objective's terms has a variable as well.

    `pairs[d]` is None, or disjunction d's two objects and its side for each relation: 2 * axis if the first object
    comes first, and one more if the second does. `separations` gives the axis and one
    position of each inequality that keeps two objects apart.
    """

    def __init__(self, terms, disjunctions, always, cost, lower, upper):
        self.terms = terms
        self.disjunctions = disjunctions
        self.always = always
        self.cost = cost
        self.lower = lower
        self.upper = upper
        self.pairs = [None] * len(disjunctions)
        self.separations = {}
        self.columns = []
        self.units = []
        self.n_objects = self.n_axes = 0


cdef list rows_of(terms, matrix, row_bounds, constants, list lower, list upper):
    """Return the rows and, last, the objective, with the fixed variables put in."""
    data, indices, indptr = [array.tolist() for array in matrix]
    starts, arguments = terms.indptr.tolist(), terms.indices.tolist()
    lows, highs = [[*side.tolist(), 0.0] for side in row_bounds]
    cdef int n = terms.n, k, j
    cdef list rows = []
    for i, constant in enumerate(constants.tolist()):
        linear, curved, variables = {}, {}, set()
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            if j >= n:
                curved[j - n] = data[k]
                variables.update(arguments[starts[j - n]:starts[j - n + 1]])
            elif lower[j] == upper[j]:
                constant += data[k] * lower[j]
            else:
                linear[j] = data[k]
        rows.append(Row(linear, curved, lows[i] - constant, highs[i] - constant, variables.union(linear)))
    return rows


cdef list without_idle_rows(list rows, dict cost, list lower, list upper):
    """Drop each row that a variable can always satisfy by growing, at no cost and with no harm to another row."""
    cdef set held = set(cost)
    for row in rows:
        if row.terms:
            held.update(row.variables)
        held.update([j for j, value in row.linear.items() if (row.upper if value > 0 else -row.lower) < INFINITY])
    return [row for row in rows if all([j in held or upper[j] < INFINITY for j in row.linear])]


cdef list tightest(list sides):
    """Return each side's inequalities, less those that another side has with a lower limit: they are switched off."""
    cdef dict least = {}
    for side in sides:
        for entries, limit in side.inequalities.items():
            least[entries] = min(limit, least.get(entries, INFINITY))
    return [{key: limit for key, limit in side.inequalities.items() if limit == least[key]} for side in sides]


cdef list differences_in(tuple entries):
    """Return the pairs (p, q) for which an inequality bounds variable p less variable q from above."""
    if len(entries) > LONGEST_SEPARATION:
        return []
    return [(p, q) for p, first in entries if first > 0 for q, second in entries if second < 0]


cdef dict compared_positions(list switched_on):
    """Label the positions, so that those which are compared, directly or through others, have the same label."""
    cdef list compared = []
    for sides in switched_on:
        one_way = set()
        for inequalities in sides:
            own = {pair for entries in inequalities for pair in differences_in(entries)}
            one_way.update([(p, q) for p, q in own if (q, p) not in own])
        compared += [(p, q) for p, q in one_way if (q, p) in one_way]
    return components({p for p, _ in compared}, compared)


cdef dict separations_in(dict inequalities, dict labels):
    """Return the earlier and the later position of each of a side's inequalities that orders two."""
    cdef dict orders = {}
    for entries in inequalities:
        found = [(p, q) for p, q in differences_in(entries) if p in labels and labels[p] == labels.get(q)]
        if len(found) == 1:
            orders[entries] = found[0]
    # Where symmetry has been broken, a row may be switched off on every side. Its limit is then the big M.
    return {entries: order for entries, order in orders.items() if inequalities[entries] <= 0} or orders


cdef dict axes_of(list positions, dict labels):
    """Return each position's axis. Labels share one unless a disjunction has both, so that machines all have axis 0."""
    cdef dict rivals = {label: set() for label in labels.values()}, axes = {}
    for own in positions:
        for p in own:
            rivals[labels[p]].update([labels[q] for q in own])
    for label in sorted(rivals):
        axes[label] = min(set(range(len(rivals[label]) + 1)) - {axes.get(other) for other in rivals[label]})
    return {p: axes[label] for p, label in labels.items()}


cdef dict objects_of(list positions, dict axes):
    """Return each position's object. Those of one object meet in several disjunctions, and those of two in one."""
    meetings = Counter([(p, q) for own in positions for p in own for q in own if axes[p] < axes[q]])
    labels = components(axes, [pair for pair, count in meetings.items() if count > 1])
    numbers = {label: k for k, label in enumerate(sorted(set(labels.values())))}
    return {p: numbers[label] for p, label in labels.items()}


cdef list sides_by_relation(list orders, list switched_on, dict axes, dict objects, int n_axes):
    """Return a pair's side for each relation. Where it has none, that is the side of the most similar relation."""
    cdef dict found = {}
    for k in sorted(range(len(orders)), key=[len(own) for own in switched_on].__getitem__):
        if len(own := set(orders[k].values())) == 1:
            p, q = own.pop()
            found.setdefault(2 * axes[p] + (objects[p] > objects[q]), k)
    if not found:
        return []
    same_ways = [[k for relation, k in found.items() if relation % 2 == way] or [*found.values()] for way in range(2)]
    return [found.get(relation, same_ways[relation % 2][0]) for relation in range(2 * n_axes)]


cdef bint find_pairs(layout) except -1:
    """Fill in what the layout says of objects, and say whether it has enough of them."""
    switched_on = [tightest(sides) for sides in layout.disjunctions]
    labels = compared_positions(switched_on)
    orders = [[separations_in(inequalities, labels) for inequalities in sides] for sides in switched_on]
    positions = [{p for own in sides for order in own.values() for p in order} for sides in orders]
    axes = axes_of(positions, labels)
    objects = objects_of(positions, axes)
    layout.n_axes = len(set(axes.values()))
    layout.n_objects = len(set(objects.values()))
    for d, sides in enumerate(layout.disjunctions):
        layout.separations.update({key: (axes[p], p) for own in orders[d] for key, (p, _) in own.items()})
        pair = sorted({objects[p] for p in positions[d]})
        if len(pair) == 2 and (choices := sides_by_relation(orders[d], switched_on[d], axes, objects, layout.n_axes)):
            layout.pairs[d] = (*pair, choices)
            sides[:] = [side._replace(inequalities=own) for side, own in zip(sides, switched_on[d])]
    n_pairs = len(layout.pairs) - layout.pairs.count(None)
    return layout.n_axes <= MOST_AXES and n_pairs >= max(FEWEST_PAIRS, layout.n_objects)


cdef list columns_of(layout):
    """Return the variables that are left for the linear program."""
    used, defined = set(layout.cost), set()
    for side in layout.always, *itertools.chain(*layout.disjunctions):
        defined.update(side.definitions)
        used.update([k for k, _, _ in side.definitions.values() if k >= 0])
        used.update([j for entries in side.inequalities for j, _ in entries])
        used.update([j for row in side.curved for j in row.variables])
    return sorted(used - defined)


cdef double usual_size(double lower, double upper) noexcept:
    return sqrt(lower * upper) if 0 < lower <= upper < INFINITY else clip(0, lower, upper)


cdef list units_of(layout, usual):
    """Return a unit for each variable. A position's is about the length of a compact layout, and rows pass it on."""
    cdef list inequalities = []
    cdef dict units = {}, gaps_of = {}
    for side in layout.always, *itertools.chain(*layout.disjunctions):
        inequalities += side.inequalities.items()
    positions = {p for _, p in layout.separations.values()}
    for entries, limit in inequalities:
        if entries in layout.separations:
            p = layout.separations[entries][1]
            sizes = [value * usual_size(layout.lower[j], layout.upper[j]) for j, value in entries if j not in positions]
            gaps_of.setdefault(p, []).append((sum(sizes) - limit) / dict(entries)[p])
    for p, gaps in gaps_of.items():
        if (gap := sum(gaps) / len(gaps)) > 0:
            units[p] = gap * layout.n_objects ** (1.0 / layout.n_axes)
    for _ in range(UNIT_PASSES):
        for entries, _ in inequalities:
            if sizes := [abs(value) * units[j] for j, value in entries if j in units]:
                units.update({j: max(sizes) / abs(value) for j, value in entries if j not in units})
    return [units.get(j, unit) for j, unit in enumerate(usual.tolist())]


cdef list term_units(layout, list units):
    """Return each term's change over one unit of its variables, from a point within their bounds."""
    terms = layout.terms
    steps = np.array(units)
    x = np.clip(np.clip(0, layout.lower[:terms.n], layout.upper[:terms.n]) + steps / 2, None, layout.upper[:terms.n])
    n_entries = terms.indptr[terms.m]
    changes = abs(terms.constraints(x))
    owners = np.repeat(np.arange(terms.m), np.diff(terms.indptr[:terms.m + 1]))
    changes += np.bincount(owners, abs(terms.jacobian(x)) * steps[terms.indices[:n_entries]], terms.m)
    return np.where(np.isfinite(changes) & (changes > 0), changes, 1.0).tolist()


def find_layout(terms, matrix, constants, row_bounds, bounds, is_integer, double sense, usual_units):
    """Return the layout of a factored model (see `factor_out`), or None.

    `terms` is the evaluator of its terms. A `sense` of 0 leaves out the objective, and the rows that only serve it.
    """
    cdef list lower = bounds[0].tolist() + [-INFINITY] * terms.m, upper = bounds[1].tolist() + [INFINITY] * terms.m
    cdef list rows = rows_of(terms, matrix, row_bounds, constants, lower, upper)
    objective = rows.pop()
    if not sense:
        objective = Row({}, {}, 0.0, 0.0, set())
    cdef dict cost = {j: sense * value for j, value in objective.linear.items()}
    for k, value in objective.terms.items():
        j, sign = terms.n + k, np.sign(sense * value)
        cost[j] = abs(value)
        arguments = terms.indices[terms.indptr[k]:terms.indptr[k + 1]].tolist()
        rows.append(Row({j: -1.0}, {k: sign}, -INFINITY, 0.0, {j, *arguments}))
    integers = {j for j in np.flatnonzero(is_integer).tolist() if lower[j] < upper[j]}
    groups = integer_groups(rows, integers, lower, upper)
    if groups is None or len(groups) < FEWEST_PAIRS:
        return None
    if not (found := disjunctions_of(without_idle_rows(rows, cost, lower, upper), groups, lower, upper)):
        return None
    layout = Layout(terms, *found, cost, lower, upper)
    if not find_pairs(layout):
        return None
    layout.columns = columns_of(layout)
    if len(layout.columns) > MOST_COLUMNS:
        return None
    layout.units = units_of(layout, usual_units)
    layout.units += term_units(layout, layout.units)
    return layout


def may_be_layout(matrix, is_integer):
    """Say at a glance whether half the integers of a factored model switch rows that could be separations.

    In big-M form such a row has a difference that another one has too. In hull form it has a difference of copies,
    which one integer switches off by short rows.
    """
    cdef list data = matrix[0].tolist(), indices = matrix[1].tolist(), indptr = matrix[2].tolist(), rows = []
    cdef set integers = set(np.flatnonzero(is_integer).tolist()), found = set()
    cdef dict switches = {}
    cdef int i, k
    for i in range(len(indptr) - 2):
        own = integers.intersection(indices[indptr[i]:indptr[i + 1]])
        entries = tuple([(indices[k], data[k]) for k in range(indptr[i], indptr[i + 1]) if indices[k] not in own])
        if entries and len(own) > LONGEST_SEPARATION:
            return False
        if len(entries) == 1 and own:
            switches.setdefault(entries[0][0], set()).update(own)
        rows.append((own, entries))
    counts = Counter([frozenset(pair) for own, entries in rows if own for pair in differences_in(entries)])
    for own, entries in rows:
        if own or all([j in switches for j, _ in entries]):
            for p, q in differences_in(entries):
                found.update(own if counts[frozenset((p, q))] > 1 else ())
                found.update(switches[p] & switches[q] if p in switches and q in switches else ())
    return len(found) >= max(FEWEST_PAIRS, len(integers) / 2.0)
