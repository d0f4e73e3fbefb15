"""A model with disjunctions, rewritten so that choosing their sides only changes the bounds of variables."""

from dataclasses import replace

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Indices, Reals
from ccsolve.model.disjunctions import Sides
from ccsolve.model.problem import Problem
from ccsolve.presolve.extension import Extension
from ccsolve.presolve.scales import scaling_of

TOUCHING = 1e-4  # of the typical sizes: a barrier method ends this far from a bound that has no multiplier
_AT_BOUND = 1e-6  # of its typical size: how far inside a barrier method leaves a variable


def _aliases(problem: Problem, rows: Indices) -> tuple[Indices, Indices]:
    """Return the rows that are a variable and nothing more, as Pyomo writes a pair's, and those variables."""
    zero, (indptr, indices) = np.zeros(problem.n_variables), problem.pattern
    rows = rows[(problem.degrees[rows] == 1) & (np.diff(indptr)[rows] == 1)]
    rows = rows[(problem.evaluator.jacobian(zero)[indptr[rows]] == 1) & (problem.original_values(zero)[rows] == 0)]
    variables, places = np.unique(indices[indptr[rows]], return_index=True)
    return rows[places], variables.astype(np.intp)


class Lifted:
    """Each row that a disjunction uses is set equal to a new variable, which takes over its bounds.

    `problem` has no disjunctions, so it is a relaxation, and `disjunctions` are on its variables. With
    `keeps_rows` it has every row of the model, in the same place.
    """

    def __init__(self, model: Problem, keeps_rows: bool = False) -> None:
        assert model.disjunctions
        n = model.n_variables
        m = model.n_constraints
        used = np.unique(model.disjunctions.values)
        self.n = n
        self.evaluator = model.evaluator
        self.row_bounds = model.row_bounds
        rows = used[used >= n] - n
        self.alias_rows, self.aliases = _aliases(model, rows[:0] if keeps_rows else rows)
        self.slack_rows, self.kept = np.setdiff1d(rows, self.alias_rows), np.setdiff1d(np.arange(m), self.alias_rows)
        numbers = np.r_[np.arange(n), np.full(m, -1)]
        numbers[n + self.alias_rows], numbers[n + self.slack_rows] = self.aliases, n + np.arange(len(self.slack_rows))
        self.disjunctions = replace(model.disjunctions, values=numbers[model.disjunctions.values])
        self.problem = self._compile(model) if rows.size else replace(model, disjunctions=None)

    def _compile(self, model: Problem) -> Problem:
        extension = Extension(model, len(self.slack_rows), self.kept)
        extension.add_terms(np.searchsorted(self.kept, self.slack_rows), extension.extra, -1.0)
        row_bounds = model.row_bounds.take(self.kept).fixing(np.isin(self.kept, self.slack_rows), np.zeros(1))
        start = self.point(model.x0) if model.has_start else None
        return extension.compile(self.bounds(model.bounds), row_bounds=row_bounds, start=start)

    def point(self, x: Reals) -> Reals:
        if not self.slack_rows.size:
            return x
        return np.append(x, np.nan_to_num(self.evaluator.constraints(x)[self.slack_rows], posinf=0, neginf=0))

    def bounds(self, given: Bounds) -> Bounds:
        """Derive the bounds from those of the model's variables."""
        lower, upper = map(np.concatenate, zip(given, self.row_bounds.take(self.slack_rows)))
        own = given.take(self.aliases)
        lower[self.aliases], upper[self.aliases] = map(own.clip, self.row_bounds.take(self.alias_rows))
        return Bounds(lower, upper)

    def multipliers(self, z: Reals, own: Reals | None, bounds: Bounds) -> Reals | None:
        """Return the model's. A row that was only a variable gets its reduced cost, unless its `bounds` do."""
        if own is None or not self.aliases.size:
            return own
        multipliers = np.zeros(self.evaluator.m)
        x = z[self.aliases]
        costs = self.problem.reduced_costs(z, own)[self.aliases]
        held_at = np.where(self.problem.sense * costs > 0, *bounds.take(self.aliases))
        is_own = abs(x - held_at) <= _AT_BOUND * self.units[self.aliases]
        multipliers[self.kept], multipliers[self.alias_rows] = own, np.where(is_own, 0.0, costs)
        return multipliers

    @property
    def units(self) -> Reals:
        return scaling_of(self.problem).typical.variables

    def distances(self, z: Reals, bounds: Bounds, tolerance: float) -> Reals:
        """Measure the distance to every side in typical sizes. It is infinite if the bounds rule the side out."""
        distances = self.disjunctions.distances(self.disjunctions.excesses(z, self.units))
        return np.where(self.disjunctions.possible(bounds, tolerance), distances, np.inf)

    def nearest_sides(self, z: Reals, bounds: Bounds, tolerance: float) -> Sides:
        side = self.disjunctions.nearest(self.distances(z, bounds, tolerance))[0]
        return Sides(side, side)

    def touching_sides(self, z: Reals, bounds: Bounds, tolerance: float) -> Sides:
        """Return the sides that the point lies on, with the nearest among them."""
        distances = self.distances(z, bounds, tolerance)
        side = self.disjunctions.nearest(distances)[0]
        near = self.disjunctions.spanning(distances <= TOUCHING)
        return Sides(np.minimum(near.first, side), np.maximum(near.last, side))


def lifted_of(problem: Problem) -> Lifted:
    return problem.cached(Lifted)
