"""Rows and variables whose sizes make a model hard to solve."""

from dataclasses import dataclass

import numpy as np

from cc_core.support.types import Flags, Indices, Reals
from ccsolve.diagnosis.subproblems import Subproblems, in_force

_FAR = 1e6  # from the model's median size; one entry on either side leaves a solver four digits
_VANISHED = 1e-8  # of its typical size: a value this small is a zero, and tells no size
_LOOSE = 1e-2  # of a row's size: a tolerance this large accepts nearly anything
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Sizes:
    """The lists hold conditions, the worst first."""

    of: Reals  # each condition, in the model's units
    badly_scaled: Indices
    below_tolerance: Indices
    rounding: Indices
    tolerance_needed: float  # that rounding would allow


def _worst_first(badness: Reals, limit: float) -> Indices:
    return np.argsort(-badness, kind="stable")[: np.count_nonzero(badness > limit)]


def _distance_from_median(sizes: Reals, counted: Flags) -> Reals:
    ratios = sizes / np.exp(np.median(np.log(sizes[counted]))) if counted.any() else sizes
    return np.where(counted, np.maximum(ratios, 1 / ratios), 1.0)


def measure_sizes(subproblems: Subproblems, x: Reals) -> Sizes:
    """Measure at x the rows that are satisfied there, and their variables. Estimate the others from the model."""
    problem = subproblems.problem
    n = subproblems.n
    limits = subproblems.limits
    is_measured = ~subproblems.violated(limits, x)
    is_measured[problem.pattern[1][~is_measured[n:][problem.entry_rows]]] = False
    typical: Reals = np.r_[subproblems.typical.variables, subproblems.typical.rows]
    measured: Reals = np.r_[abs(x), subproblems.row_sizes(x)]
    is_measured &= measured > _VANISHED * typical
    sizes = np.where(is_measured, measured, typical)
    gaps = limits.violation(subproblems.values(x))
    is_equality = limits.lower == limits.upper
    is_tight = is_measured & (is_equality | (gaps > 0))
    is_row = subproblems.is_row & in_force(limits) & ~subproblems.is_disjunction
    factors = np.ones(len(sizes)) if problem.scaling_factors is None else problem.scaling_factors[:-1]
    scaled = sizes * np.where(factors > 0, factors, 1.0)
    distance = np.r_[
        _distance_from_median(scaled[:n], ~is_equality[:n] & ~problem.is_integer),
        _distance_from_median(scaled[n:], is_row[n:]),
    ]
    noise = np.where(is_row & is_tight, np.maximum(_EPSILON * sizes, gaps), 0.0)
    return Sizes(
        sizes,
        _worst_first(distance, _FAR),
        _worst_first(np.where(is_row, subproblems.tolerance / sizes, 0.0), _LOOSE),
        _worst_first(noise, subproblems.tolerance),
        float(10 ** np.ceil(np.log10(max(noise.max(), subproblems.tolerance)))),
    )
