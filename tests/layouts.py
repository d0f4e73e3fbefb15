"""Layouts in several formulations, and their optima by enumeration."""

import itertools

import numpy as np
from algebra import INF, Program, total, variables


def _big_m(gaps, binaries, reach):
    rows = [(-INF, total(c * v for c, v in gap) + size + reach * b, reach) for (gap, size), b in zip(gaps, binaries)]
    return [*rows, (1, total(binaries), 1)]


def _covering(gaps, binaries, reach):
    return [*_big_m(gaps, binaries, reach)[:-1], (1, total(binaries), INF)]


def _encoded(gaps, binaries, reach):
    """Side k is chosen by the digits of k."""
    rows = []
    for k, (gap, size) in enumerate(gaps):
        misses = total(1 - b if k >> digit & 1 else b for digit, b in enumerate(binaries))
        rows.append((-INF, total(c * v for c, v in gap) + size - reach * misses, 0))
    return rows


def _hull(gaps, binaries, reach, fresh):
    originals = {id(v): v for gap, _ in gaps for _, v in gap}
    copies = [{key: next(fresh) for key in originals} for _ in gaps]
    rows = [(0, v - total(own[key] for own in copies), 0) for key, v in originals.items()]
    for (gap, size), b, own in zip(gaps, binaries, copies):
        rows += [(-INF, copy - reach * b, 0) for copy in own.values()]
        rows.append((-INF, total(c * own[id(v)] for c, v in gap) + (size and size * b), 0))
    return [*rows, (1, total(binaries), 1)]


FORMS = "big-m", "covering", "encoded", "hull"


def boxes(sizes, room, flows, form="big-m", areas=None):
    """Place boxes in a room, with the least sum of flows times rectilinear distances between their centres.

    Given `areas`, the sizes are the least allowed, and the two sides of each rectangle are variables.
    """
    n, n_axes = np.shape(sizes)
    pairs = list(itertools.combinations(range(n), 2))
    n_binaries = n_axes if form == "encoded" else 2 * n_axes
    n_moving = n_axes * (2 if areas is None else 4)
    n_reals = n_axes * (n + len(pairs)) + (areas is not None) * 2 * n
    n_reals += (form == "hull") * len(pairs) * 2 * n_axes * n_moving
    everything = variables(n_reals + n_binaries * len(pairs))
    fresh, integers, reach = iter(everything), iter(everything[n_reals:]), 2.0 * max(room)
    centres = [[next(fresh) for _ in room] for _ in range(n)]
    sides = [[float(size) if areas is None else next(fresh) for size in own] for own in sizes]
    rows, costs = [], []
    for i, axis in itertools.product(range(n), range(n_axes)):
        centre, half = centres[i][axis], 0.5 * sides[i][axis]
        rows += [(0, centre - half, INF), (-INF, centre + half, room[axis])]
        if areas is not None:
            rows.append((sizes[i][axis], sides[i][axis], INF))
    if areas is not None:
        rows += [(area, width * height, INF) for area, (width, height) in zip(areas, sides)]
    for i, j in pairs:
        gaps = []
        for axis in range(n_axes):
            first, second, distance = centres[i][axis], centres[j][axis], next(fresh)
            rows += [(0, distance - first + second, INF), (0, distance + first - second, INF)]
            costs += [float(flows[i][j]) * distance] if flows[i][j] else []
            halves = [] if areas is None else [(0.5, sides[i][axis]), (0.5, sides[j][axis])]
            size = 0.0 if halves else (sides[i][axis] + sides[j][axis]) / 2
            gaps += [([(sign, first), (-sign, second), *halves], size) for sign in (1.0, -1.0)]
        binaries = [next(integers) for _ in range(n_binaries)]
        if form == "hull":
            rows += _hull(gaps, binaries, reach, fresh)
        else:
            rows += {"big-m": _big_m, "covering": _covering, "encoded": _encoded}[form](gaps, binaries, reach)
    n_integers = len(everything) - n_reals
    return Program(len(everything), rows, total(costs), 0, [INF] * n_reals + [1] * n_integers, n_integers=n_integers)


def random_flows(n, seed=0):
    return np.triu(np.random.default_rng(seed).integers(0, 10, (n, n)), 1)


_LENGTHS = np.array([2.0, 3, 4, 5, 6, 7, 9])


def single_row(form="big-m"):
    return boxes(_LENGTHS[:, None], [_LENGTHS.sum() + 1], random_flows(len(_LENGTHS)), form)


def single_row_optimum():
    orders = np.array(list(itertools.permutations(range(len(_LENGTHS)))))
    centres = np.take_along_axis(_LENGTHS[orders].cumsum(axis=1) - _LENGTHS[orders] / 2, orders.argsort(axis=1), 1)
    return (abs(centres[:, :, None] - centres[:, None]) * random_flows(len(_LENGTHS))).sum(axis=(1, 2)).min()
