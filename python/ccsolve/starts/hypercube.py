"""Latin hypercubes: uniform, nonuniform and weighted (Shafique and Chinneck, 2017, sections 2.1 and 2.2)."""

from collections.abc import Callable

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Reals
from ccsolve.model.problem import Problem
from ccsolve.starts.box import origin

Sampler = Callable[..., Reals]  # from a box, a count, a generator and perhaps points to avoid
_BLOCK = 1 << 21  # numbers drawn between two looks at the clock
_MAX_SCATTERS = 40
_MARKS = np.array([0.0, -0.1, 0.1, -1, 1, -10, 10, -100, 100])  # in the order in which they are given up last


def _strata(count: int, n: int, rng: np.random.Generator) -> Reals:
    """Draw columns that each have one number from each of `count` equal parts of [0, 1), shuffled."""
    zones = rng.permuted(np.broadcast_to(np.arange(count, dtype=float), (n, count)), axis=1).T
    return np.ascontiguousarray((zones + rng.random((count, n))) / count)


def uniform_hypercube(box: Bounds, count: int, rng: np.random.Generator) -> Reals:
    return box.lower + (box.upper - box.lower) * _strata(count, len(box.lower), rng)


def _zone_edges(lower: float, upper: float, count: int) -> Reals:
    """Cut a range at the marks inside it, and spread the other zones evenly over what lies beyond them."""
    marks = _MARKS[(lower < _MARKS) & (upper > _MARKS)][: count - 1]
    if not marks.size:
        return np.linspace(lower, upper, count + 1)
    spare = count - 1 - len(marks)
    below = marks.min() - lower
    above = upper - marks.max()
    n_below = round(spare * below / (below + above))
    outer = np.linspace(lower, marks.min(), n_below + 2)[:-1], np.linspace(marks.max(), upper, spare - n_below + 2)[1:]
    return np.concatenate([outer[0], np.sort(marks), outer[1]])


def nonuniform_hypercube(box: Bounds, count: int, rng: np.random.Generator) -> Reals:
    """Draw from zones that end at 0.1, 1, 10 and 100, mirrored where the range spans zero."""
    ranges, which = np.unique(box.lower + 1j * box.upper, return_inverse=True)
    edges = np.array([_zone_edges(pair.real, pair.imag, count) for pair in ranges])
    positions = _strata(count, len(which), rng) * count
    zones = np.minimum(positions.astype(int), count - 1)
    return edges[which, zones] + (positions - zones) * (edges[which, zones + 1] - edges[which, zones])


def weighted_hypercube(box: Bounds, count: int, rng: np.random.Generator, avoid: Reals) -> Reals:
    """Draw points by zones. Each zone's probability falls with the number of `avoid` points in it (equation 2)."""
    if count < 2 or not len(avoid):
        return uniform_hypercube(box, count, rng)
    n = len(box.lower)
    width = box.upper - box.lower
    zones = ((avoid - box.lower) / np.where(width > 0, width, 1.0) * count).clip(0, count - 1).astype(int)
    crowd = np.bincount((zones + count * np.arange(n)).ravel(), minlength=n * count)
    total = np.cumsum((len(avoid) - crowd) / (len(avoid) * (count - 1)))  # axis j covers j to j + 1
    drawn = np.searchsorted(total, _strata(count, n, rng) + np.arange(n), side="right") - count * np.arange(n)
    return box.lower + width * (drawn.clip(0, count - 1) + rng.random((count, n))) / count


def in_blocks(
    sampler: Sampler, box: Bounds, count: int, rng: np.random.Generator, go_on: Callable[[], None], *avoid: Reals
) -> Reals:
    """Axes are independent, so a large sample is drawn some axes at a time. `go_on` raises to end the work."""
    points = np.empty((count, len(box.lower)))
    step = max(1, _BLOCK // max(1, count, *map(len, avoid)))
    for first in range(0, len(box.lower), step):
        axes = slice(first, first + step)
        points[:, axes] = sampler(Bounds(box.lower[axes], box.upper[axes]), count, rng, *(a[:, axes] for a in avoid))
        go_on()
    return points


def _failing_variables(problem: Problem, values: Reals) -> Flags:
    indptr, indices = problem.evaluator.indptr, problem.evaluator.indices
    failing = np.zeros(problem.n_variables, bool)
    failing[indices[np.repeat(~np.isfinite(values).all(axis=0), np.diff(indptr))]] = True
    return failing


def clean_points(
    problem: Problem,
    sampler: Sampler,
    box: Bounds,
    count: int,
    rng: np.random.Generator,
    go_on: Callable[[], None],
    *avoid: Reals,
) -> tuple[Reals, Reals]:
    """Return `count` points at which every function is defined, and some at which one is not.

    With none clean, the box shrinks towards zero in the failing variables; with some, their hull is sampled.
    If that still leaves too few, unclean points make up the number, since consensus may yet move them.
    """
    clean, unclean = np.empty((2, 0, problem.n_variables))
    current = box
    anchor = origin(box)
    for _ in range(_MAX_SCATTERS):
        points = in_blocks(sampler, current, count - len(clean), rng, go_on, *avoid)
        values = problem.evaluator.values(points)
        go_on()
        defined = np.isfinite(values).all(axis=1)
        clean = np.vstack([clean, points[defined]])
        unclean = np.vstack([points[~defined], unclean])[:count]
        if len(clean) == count:
            break
        if len(clean) >= 2:
            current = Bounds(clean.min(axis=0), clean.max(axis=0))
            sampler = uniform_hypercube
            avoid = ()
        elif not defined.any():
            share = 0.25 * _failing_variables(problem, values)
            current = Bounds(current.lower + share * (anchor - box.lower), current.upper - share * (box.upper - anchor))
            if (current.upper - current.lower < 0.1 * (box.upper - box.lower)).any():
                current = box
    return np.vstack([clean, unclean])[:count], unclean
