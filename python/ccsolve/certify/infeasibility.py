"""Proofs that no point within the bounds satisfies the rows: by intervals, and by Farkas multipliers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.model.problem import Problem
from ccsolve.presolve.linear import linear_rows
from ccsolve.presolve.propagation import propagator_for, rounded_bounds
from ccsolve.presolve.scales import scaling_of
from ccsolve.support.highs import Highs

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Sparse = dict[int, Fraction]
_MAX_ROWS_TO_THIN = 200
_ROUNDS = 50  # of propagation
_CANCELLED = 1e-7  # of a column's terms: a smaller sum is HiGHS's rounding of zero


@dataclass(frozen=True)
class Proof:
    """No point within the bounds satisfies these rows, even to the tolerance."""

    rows: Indices  # the disjunctions are numbered after the rows
    by: str


def prove_by_propagation(problem: Problem, tolerance: float, clock: Clock | None = None) -> Proof | None:
    """Seek a proof by intervals, rounded outward. Few rows are thinned to an irreducible set, while time allows."""
    bounds = rounded_bounds(problem, tolerance)

    def are_consistent(rows: Flags) -> bool:
        return propagator_for(problem, tolerance, rows).tighten(*bounds, _ROUNDS) is not None

    propagator = propagator_for(problem, tolerance)
    if propagator.tighten(*bounds, _ROUNDS) is not None:
        return None
    rows = propagator.involved_rows()
    if are_consistent(rows):
        rows[:] = True  # a row can matter through a shared subexpression alone
    if rows.sum() <= _MAX_ROWS_TO_THIN:
        for i in np.flatnonzero(rows):
            if clock and not clock.remaining():
                break
            rows[i] = False
            rows[i] = are_consistent(rows)
    return Proof(np.flatnonzero(rows), "bound propagation")


def _suggested_multipliers(matrix: csr_array, rows: Bounds, bounds: Bounds, units: Reals, clock: Clock) -> Reals:
    """Return HiGHS's duals for the least largest violation, in scaled units. They are positive for an upper bound."""
    from scipy.sparse import diags_array, hstack, vstack

    matrix = matrix @ diags_array(units)
    factors = 1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel(), 1e-300)
    matrix = (diags_array(factors) @ matrix).tocsr()
    y = np.zeros(len(factors))
    above = np.flatnonzero(factors * rows.upper < np.inf)
    below = np.flatnonzero(factors * rows.lower > -np.inf)
    if not (count := len(above) + len(below)):
        return y
    highs = Highs(clock)
    highs.load(
        np.r_[np.zeros(len(units)), 1.0],
        hstack([vstack([matrix[above], -matrix[below]]), np.full((count, 1), -1.0)], format="csr"),
        Bounds(np.full(count, -np.inf), np.r_[(factors * rows.upper)[above], -(factors * rows.lower)[below]]),
        Bounds(np.r_[bounds.lower / units, 0], np.r_[bounds.upper / units, np.inf]),
    )
    if (found := highs.relax(clock)) is not None and found[-1] > 0:
        duals = highs.duals()[1]
        y[above] -= duals[: len(above)]
        y[below] += duals[len(above) :]
    return np.where(abs(y) > 1e-12 * abs(y).max(), y * factors, 0.0)


def _cancel_exactly(y: Sparse, columns: list[Sparse], clock: Clock) -> None:
    """Adjust y until its product with each column is exactly zero, by Gaussian elimination."""
    pivots: dict[int, Sparse] = {}
    for column in sorted(columns, key=len):
        column = dict(column)
        while (i := next((i for i in column if i in pivots), None)) is not None and clock.remaining():
            share = column[i] / pivots[i][i]
            for k, entry in pivots[i].items():
                column[k] = column.get(k, 0) - share * entry
            column = {k: entry for k, entry in column.items() if entry}
        if column and clock.remaining():
            pivots[max(column, key=lambda i: abs(column[i] * y[i]))] = column
    for i, column in reversed(pivots.items()):
        y[i] = -sum((entry * y[k] for k, entry in column.items() if k != i), Fraction()) / column[i]


def farkas_rows(matrix: csr_array, rows: Bounds, bounds: Bounds, suggested: Reals, clock: Clock) -> Indices | None:
    """Return the rows whose sum with these multipliers no point can meet, or None. The arithmetic is exact.

    With finite bounds this is the test of Neumaier and Shcherbina (2004). A variable with an infinite bound must
    cancel exactly, which rounded multipliers never quite achieve, so they are corrected first.
    """
    support = np.flatnonzero(suggested)
    y = {int(i): Fraction(suggested[i]) for i in support}
    columns: dict[int, Sparse] = {}
    entries = matrix[support].tocoo()
    for i, j, entry in zip(support[entries.row].tolist(), entries.col.tolist(), entries.data.tolist()):
        if entry:
            columns.setdefault(j, {})[i] = Fraction(entry)
    cancels = abs(matrix.T @ suggested) <= _CANCELLED * (abs(matrix.T) @ abs(suggested))
    must_cancel = cancels & (bounds.upper - bounds.lower == np.inf)
    _cancel_exactly(y, [column for j, column in columns.items() if must_cancel[j]], clock)
    # The most that y' (A x) may be, less the least that (y' A) x can be.
    terms = [(weight, rows.upper[i] if weight > 0 else rows.lower[i]) for i, weight in y.items() if weight]
    for j, column in columns.items():
        if weight := sum(entry * y[i] for i, entry in column.items()):
            terms.append((-weight, bounds.lower[j] if weight > 0 else bounds.upper[j]))
        if not clock.remaining():
            return None
    if all(math.isfinite(bound) for _, bound in terms) and sum(w * Fraction(bound) for w, bound in terms) < 0:
        return np.array([i for i, weight in y.items() if weight])
    return None


def prove_by_linear_rows(problem: Problem, tolerance: float, clock: Clock) -> Proof | None:
    """HiGHS only suggests the multipliers."""
    rows, matrix, (lower, upper) = linear_rows(problem)
    if not matrix.nnz:
        return None
    # The bounds took in the rows' constants, by a subtraction that rounds.
    slack = tolerance + 1e-14 * (abs(matrix) @ abs(problem.bounds.clip(np.zeros(problem.n_variables))))
    widened = Bounds(lower - slack - 1e-14 * abs(lower), upper + slack + 1e-14 * abs(upper))
    units = scaling_of(problem).typical.variables
    suggested = _suggested_multipliers(matrix, widened, problem.bounds, units, Clock(clock.remaining() / 2, clock))
    found = farkas_rows(matrix, widened, problem.bounds, suggested, clock) if suggested.any() else None
    return None if found is None else Proof(rows[found], "a sum of linear rows")
