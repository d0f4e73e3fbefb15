"""What is left of a model within bounds that fix many of its variables.

Once its binaries are fixed, most of a big-M model's rows are implied by the bounds, are bounds themselves, or come
in pairs that make an equation. A barrier method is slow with the first kind, and finds no interior with the others.
"""

from dataclasses import dataclass, replace

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Indices, Reals
from ccsolve.model.problem import Problem, sums_by
from ccsolve.presolve.submodel import extract

_ROUNDING = 1e-11  # relative
_WORTH_COMPILING = 0.75  # the largest share of the variables and rows that may be left


class _LinearEntries:
    def __init__(self, problem: Problem) -> None:
        x = problem.bounds.clip(np.zeros(problem.n_variables))
        self.is_linear = problem.degrees[:-1] == 1
        chosen = self.is_linear[problem.entry_rows]
        slopes = problem.evaluator.jacobian(x)
        chosen &= slopes != 0
        self.rows = problem.entry_rows[chosen]
        self.columns = problem.pattern[1][chosen]
        self.slopes = slopes[chosen]
        self.constants = problem.evaluator.constraints(x) - sums_by(
            self.rows, self.slopes * x[self.columns], len(self.is_linear)
        )
        self.weights = np.random.default_rng(0).uniform(1, 2, problem.n_variables)


@dataclass(frozen=True, eq=False)
class Reduction:
    problem: Problem
    variables: Indices
    rows: Indices
    point: Reals  # has the values of the other variables

    def expanded(self, x: Reals) -> Reals:
        whole = self.point.copy()
        whole[self.variables] = x
        return whole


def _met(lower: Reals, upper: Reals) -> Bounds:
    """Bounds that nearly meet, or cross, become one."""
    is_met = (upper - lower <= _ROUNDING * abs(lower + upper)) & np.isfinite(lower + upper)
    return Bounds(*(np.where(is_met, (lower + upper) / 2, side) for side in (lower, upper)))


def reduced(problem: Problem, bounds: Bounds) -> Reduction | None:
    """Return the smaller problem, or None if it gains little. Contradictions are ignored, so check the answer."""
    linear = problem.cached(_LinearEntries)
    m = problem.n_constraints
    is_free = bounds.lower < bounds.upper
    is_open = is_free[linear.columns]
    offsets = linear.constants + sums_by(
        linear.rows, np.where(is_open, 0, linear.slopes * bounds.lower[linear.columns]), m
    )
    rows = linear.rows[is_open]
    columns = linear.columns[is_open]
    slopes = linear.slopes[is_open]
    sides = np.array(problem.row_bounds) - offsets
    counts = np.bincount(rows, minlength=m)

    (lower, upper), alone = (side.copy() for side in bounds), counts[rows] == 1
    implied = np.sort(sides[:, rows[alone]] / slopes[alone], axis=0)
    np.maximum.at(lower, columns[alone], implied[0])
    np.minimum.at(upper, columns[alone], implied[1])
    lower, upper = np.where(problem.is_integer, bounds, [bounds.clip(side) for side in _met(lower, upper)])
    least, most = (sums_by(rows, ends, m) for ends in np.sort(slopes * np.array([lower, upper])[:, columns], axis=0))
    kept = np.flatnonzero(linear.is_linear & (counts > 1) & ((least < sides[0]) | (most > sides[1])))

    # Parallel rows have the same ratio of two random combinations of their entries.
    size, other = (sums_by(rows, slopes * linear.weights[columns] ** power, m)[kept] for power in (1, 2))
    _, first, group = np.unique(np.round(other / size, 12), return_index=True, return_inverse=True)
    merged = np.full((2, len(first)), [[-np.inf], [np.inf]])
    ends = np.sort(sides[:, kept] * (size[first][group] / size), axis=0)
    np.maximum.at(merged[0], group, ends[0])
    np.minimum.at(merged[1], group, ends[1])

    curved = np.flatnonzero(
        ~linear.is_linear & (sums_by(problem.entry_rows, is_free[problem.pattern[1]].astype(float), m) > 0)
    )
    variables = np.flatnonzero(is_free)
    left = np.r_[kept[first], curved]
    if len(variables) + len(left) > _WORTH_COMPILING * (problem.n_variables + m) or not len(variables):
        return None
    row_bounds = Bounds(
        *map(np.concatenate, zip(_met(*(merged + offsets[kept[first]])), problem.row_bounds.take(curved)))
    )
    point = np.where(is_free, 0.0, lower)
    smaller = extract(problem, left, variables, point, bounds=Bounds(lower, upper).take(variables))
    return Reduction(replace(smaller, given_row_bounds=row_bounds), variables, left, point)
