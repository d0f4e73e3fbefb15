"""The store of distinct local optima."""

import bisect
from dataclasses import replace

import numpy as np

from cc_core.support.types import Reals
from ccsolve.model.point import SAME_VALUE, Point, improves
from ccsolve.model.problem import Problem
from ccsolve.results.result import Optimum

_SAME_POINT = 1e-3  # relative, in every variable
_SADDLE_TEST_SIZE = 100


def is_saddle(problem: Problem, optimum: Optimum) -> bool:
    """Whether the Lagrangian curves down along the active constraints. False where that is costly to tell."""
    x, (lower, upper), (row_lower, row_upper) = optimum.x, problem.bounds, problem.row_bounds
    if optimum.multipliers is None or len(x) > _SADDLE_TEST_SIZE or not problem.functions or not problem.has_hessian:
        return False
    free = (np.minimum(x - lower, upper - x) > 1e-4 * (1 + abs(x))) & ~problem.is_integer
    if not free.any():
        return False
    values = problem.evaluator.constraints(x)
    active = np.flatnonzero(np.minimum(values - row_lower, row_upper - values) <= 1e-4 * (1 + abs(values)))
    normals = problem.jacobian(x)[active].toarray()[:, free] if len(active) else np.zeros((1, free.sum()))
    triangle = problem.hessian(x, -problem.sense * optimum.multipliers, problem.sense).toarray()
    hessian = (triangle + np.tril(triangle, -1).T)[free][:, free]
    if not (np.isfinite(normals).all() and np.isfinite(hessian).all()):
        return False
    normals /= np.maximum(abs(normals).max(axis=1, keepdims=True), 1e-300)
    sizes, directions = np.linalg.eigh(normals.T @ normals)
    tangent = directions[:, sizes < 1e-13]
    return bool(np.linalg.eigvalsh(tangent.T @ hessian @ tangent).min(initial=0) < -1e-4 * (1 + abs(hessian).max()))


def _copy(optimum: Optimum) -> Optimum:
    duals = optimum.multipliers
    return replace(optimum, x=optimum.x.copy(), multipliers=None if duals is None else duals.copy())


def reduced_costs(problem: Problem, optimum: Optimum) -> Reals:
    """The objective's rate of change with each variable's active bound."""
    assert optimum.multipliers is not None
    indptr, columns = problem.pattern
    pulls = problem.evaluator.jacobian(optimum.x) * np.repeat(optimum.multipliers, np.diff(indptr))
    return np.nan_to_num(
        problem.evaluator.gradient(optimum.x) - np.bincount(columns, pulls, problem.n_variables), posinf=0, neginf=0
    )


class Optima:
    """Converged feasible points, best first."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.items: list[Optimum] = []
        self.costs: list[float] = []

    def add(self, point: Point, multipliers: Reals | None, hits: int = 1) -> Optimum:
        """The stored optimum that the point is, old or new."""
        margin = SAME_VALUE * (1 + abs(point.cost))
        first, last = (bisect.bisect(self.costs, point.cost + side) for side in (-margin, margin))
        if first < last:
            others = np.array([optimum.x for optimum in self.items[first:last]])
            gaps = (abs(others - point.x) / (1 + abs(point.x))).max(axis=1)
            if gaps.min() <= _SAME_POINT:
                place = first + int(gaps.argmin())
                known = self.items[place]
                known.hits += hits
                if known.multipliers is None:
                    known.multipliers = multipliers
                if point.cost < self.costs[place]:
                    del self.items[place], self.costs[place]
                    known.x, known.objective, known.max_violation = point.x, point.objective, point.violation
                    known.multipliers = known.multipliers if multipliers is None else multipliers
                    self._insert(known, point.cost)
                return known
        return self._insert(Optimum(point.x, point.objective, point.violation, multipliers, hits), point.cost)

    def _insert(self, optimum: Optimum, cost: float) -> Optimum:
        place = bisect.bisect(self.costs, cost)
        self.items.insert(place, optimum)
        self.costs.insert(place, cost)
        del self.items[self.capacity :], self.costs[self.capacity :]
        return optimum

    def covers(self, best: Point) -> bool:
        """Whether a converged point is as good, but for what `best` gains from the tolerance."""
        return bool(self.items) and not improves(best.cost, self.costs[0], 1e-6)

    def led_by(self, best: Point) -> list[Optimum]:
        """The list for a result: copies, since a callback may change them."""
        lead = [] if self.covers(best) else [Optimum(best.x, best.objective, best.violation, converged=False)]
        return [_copy(optimum) for optimum in [*lead, *self.items][: self.capacity]]
