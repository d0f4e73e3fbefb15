"""Integers by relaxing: dive or branch, propagate, and solve again. On a nonconvex model these are heuristics."""

import heapq
import math
from dataclasses import dataclass, field, replace

import numpy as np

from cc_core._types import Indices, Reals
from ccsolve.local import effort
from ccsolve.local.chains import into_domain
from ccsolve.local.protocol import Launch, LocalSolution, LocalSolver, Wrapper, for_whole_model, run_solver
from ccsolve.model.model import Model
from ccsolve.model.point import gaps_and_costs, judge
from ccsolve.model.presolve import Tightener

Bounds = tuple[Reals, Reals]
_INTEGRAL = 1e-5


class Subproblems:
    """One launch's solves over parts of its box, with their total effort and the best integral point."""

    def __init__(self, model: Model, launch: Launch, solver: LocalSolver, cutoff: float) -> None:
        self.model, self.launch, self.solver, self.cutoff = model, launch, solver, cutoff
        self.whole, self.tightener = np.flatnonzero(model.is_integer), Tightener(model)
        self.effort, self.n_solves = 0.0, 0
        self.best, self.best_rank = LocalSolution(launch.x0), (True, math.inf)

    @property
    def done(self) -> bool:
        return not self.launch.time_left or (self.launch.until_feasible and not self.best_rank[0])

    @property
    def ceiling(self) -> float:
        """A cost must be below this to be worth pursuing."""
        return self.cutoff - 1e-4 * abs(self.cutoff) - 1e-7 if self.cutoff < math.inf else math.inf

    def promising(self, cost: float) -> bool:
        return cost < self.ceiling

    def narrowed(self, bounds: Bounds, j: int | Indices, low: float | Reals, high: float | Reals) -> Bounds | None:
        lower, upper = bounds[0].copy(), bounds[1].copy()
        lower[j], upper[j] = np.maximum(lower[j], low), np.minimum(upper[j], high)
        self.effort += 2e-5 + 20 * effort.of_evaluation(self.model)
        return self.tightener(lower, upper, 4)

    def _solve(self, x: Reals, bounds: Bounds) -> LocalSolution:
        # A bound that propagation has pinned is kept; the others would only make the rows degenerate.
        own = self.model.is_integer | (bounds[1] - bounds[0] <= 1e-9)
        lower, upper = np.where(own, bounds[0], self.launch.lower), np.where(own, bounds[1], self.launch.upper)
        upper = np.where(upper - lower <= 1e-9, lower, upper)
        x = np.minimum(np.maximum(x, bounds[0]), bounds[1]).clip(lower, upper)
        self.effort += effort.OVERHEAD
        if (lower == upper).all():
            return LocalSolution(x, converged=True)
        launch = into_domain(self.model, replace(self.launch, x0=x, lower=lower, upper=upper, until_feasible=False))
        found = run_solver(self.solver, self.model, launch)
        self.effort, self.n_solves = self.effort + (found._effort or 1e-2), self.n_solves + 1
        return for_whole_model(found, self.model, lower, upper)

    def relax(self, x: Reals, bounds: Bounds) -> tuple[Reals, float]:
        """The relaxation's point and cost; infinite if it looks infeasible."""
        x = self._solve(x, bounds).x
        gaps, costs = gaps_and_costs(self.model, x[None])
        return x, costs[0] if gaps.max(initial=0) <= 1e-4 else math.inf

    def fix(self, x: Reals, bounds: Bounds) -> Reals:
        """Round the integers, solve for the rest, and keep the point if it is the best."""
        values = np.rint(x[self.whole])
        if (fixed := self.narrowed(bounds, self.whole, values, values)) is None:
            return x
        found = self._solve(x, fixed)
        point = judge(self.model, found.x, self.launch.tolerance)
        if point.rank < self.best_rank:
            self.best, self.best_rank = found, point.rank
            self.cutoff = min(self.cutoff, point.cost) if point.feasible else self.cutoff
        return found.x

    def fractions(self, x: Reals) -> Reals:
        return abs(x[self.whole] - np.rint(x[self.whole]))

    def answer(self, exhausted: bool, visited: tuple[Reals, ...] = ()) -> LocalSolution:
        return replace(self.best, _effort=self.effort, _n_solves=self.n_solves, _exhausted=exhausted, _visited=visited)


@dataclass(frozen=True)
class Dive(Wrapper):
    """Round a share of the integers, one by one with propagation and repair, solve the rest, and repeat."""

    _inner: LocalSolver
    seed: int
    cutoff: float
    share: float

    def _round_some(
        self, parts: Subproblems, x: Reals, bounds: Bounds, share: float, rng: np.random.Generator
    ) -> Bounds | None:
        free = parts.whole[bounds[0][parts.whole] < bounds[1][parts.whole]]
        targets = np.floor(x[free] + rng.uniform(0.3, 0.8, len(free)))
        # Switching a variable on decides more than switching one off.
        doubt = abs(x[free] - targets) + rng.random(len(free)) * 0.2 + 0.5 * (targets <= bounds[0][free])
        n_left = math.ceil(share * np.count_nonzero(parts.fractions(x) > _INTEGRAL))
        for k in np.argsort(doubt):
            j = free[k]
            if bounds[0][j] == bounds[1][j]:
                continue
            target = min(max(targets[k], bounds[0][j]), bounds[1][j])
            sides = [(target + 1, math.inf), (-math.inf, target - 1)][:: 1 if x[j] > target else -1]
            options = (parts.narrowed(bounds, j, *side) for side in ((target, target), *sides))
            if (narrower := next(filter(None, options), None)) is None or parts.done:
                return None
            bounds, n_left = narrower, n_left - (abs(x[j] - target) > _INTEGRAL)
            if n_left <= 0:
                break
        return bounds

    def __call__(self, model: Model, launch: Launch) -> LocalSolution:
        parts, rng = Subproblems(model, launch, self._inner, self.cutoff), np.random.default_rng(self.seed)
        bounds: Bounds = launch.lower, launch.upper
        x, share, n_retreats = parts.relax(launch.x0, bounds)[0], self.share, 0
        relaxed = x
        while parts.fractions(x).max() > _INTEGRAL and n_retreats < 4 and not parts.done:
            narrower = self._round_some(parts, x, bounds, share, rng)
            moved, cost = parts.relax(x, narrower) if narrower else (x, math.inf)
            if narrower and parts.promising(cost):
                x, bounds = moved, narrower
            else:
                share, n_retreats = share / 3, n_retreats + 1
        parts.fix(x, bounds)
        return parts.answer(False, (relaxed,))


@dataclass(order=True)
class _Node:
    parent_cost: float
    number: int
    x: Reals = field(compare=False)
    bounds: Bounds = field(compare=False)
    branch: tuple[int, int] | None = field(compare=False)  # the place among the integers; 0 down, 1 up


@dataclass(frozen=True)
class Tree(Wrapper):
    """Best-first branch and bound with plunging and pseudocosts, until `budget` effort is spent."""

    _inner: LocalSolver
    seed: int
    cutoff: float
    budget: float

    def __call__(self, model: Model, launch: Launch) -> LocalSolution:
        parts, rng = Subproblems(model, launch, self._inner, self.cutoff), np.random.default_rng(self.seed)
        gains, counts = np.zeros((2, 2, len(parts.whole)))
        root = parts.tightener(launch.lower, launch.upper)
        heap = [_Node(-math.inf, 0, launch.x0, root, None)] if root else []
        node, number = None, 0
        while (node or heap) and parts.effort < self.budget and not parts.done:
            here, node = node or heapq.heappop(heap), None
            bounds: Bounds | None = here.bounds
            if here.branch:
                if not parts.promising(here.parent_cost):
                    continue
                k, up = here.branch
                value = here.x[parts.whole[k]]
                limits = (math.ceil(value), math.inf) if up else (-math.inf, math.floor(value))
                bounds = parts.narrowed(here.bounds, parts.whole[k], *limits)
            x, cost = parts.relax(here.x, bounds) if bounds else (here.x, math.inf)
            if here.branch and cost < math.inf:
                gains[up, k] += max(0.0, cost - here.parent_cost) / max(abs(value - limits[1 - up]), 1e-2)
                counts[up, k] += 1
            if not (bounds and parts.promising(cost)):
                continue
            if parts.fractions(x).max() <= _INTEGRAL:
                parts.fix(x, bounds)
                continue
            above = x[parts.whole] % 1
            rates = np.where(counts, gains / np.maximum(counts, 1), 2 * gains.sum() / max(counts.sum(), 1)) + 1e-6
            scores = rates[0] * above * rates[1] * (1 - above) * rng.uniform(0.5, 1, len(above))
            k = int(np.where(parts.fractions(x) > _INTEGRAL, scores, -1).argmax())
            up, number = int(above[k] > rng.uniform(0.2, 0.6)), number + 1
            heapq.heappush(heap, _Node(cost, -number, x, bounds, (k, 1 - up)))
            node = _Node(cost, 0, x, bounds, (k, up))
        return parts.answer(not (node or heap))
