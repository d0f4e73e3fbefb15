"""Branch and bound on local relaxations. On a nonconvex model it is a heuristic."""

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.integer.subproblems import INTEGRAL, Subproblems
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.model.problem import Problem


@dataclass(order=True)
class _Node:
    parent_cost: float
    number: int
    x: Reals = field(compare=False)
    bounds: Bounds = field(compare=False)
    branch: tuple[int, int] | None = field(compare=False)  # the place among the integers; 0 down, 1 up


@dataclass(frozen=True)
class BranchAndBound(Wrapper):
    """Best-first branch and bound with plunging and pseudocosts, until `budget` effort is spent."""

    inner: Solver
    seed: int
    cutoff: float
    budget: float

    def __call__(self, problem: Problem, task: Task) -> Solution:
        parts, rng = Subproblems(problem, task, self.inner, self.cutoff), np.random.default_rng(self.seed)
        gains, counts = np.zeros((2, 2, len(parts.integers)))
        root = parts.tightener(task.bounds)
        heap = [_Node(-math.inf, 0, task.x0, root, None)] if root else []
        node, number = None, 0
        while (node or heap) and parts.effort < self.budget and not parts.done:
            here, node = node or heapq.heappop(heap), None
            bounds: Bounds | None = here.bounds
            if here.branch:
                if not parts.promising(here.parent_cost):
                    continue
                k, up = here.branch
                value = here.x[parts.integers[k]]
                limits = (math.ceil(value), math.inf) if up else (-math.inf, math.floor(value))
                bounds = parts.narrowed(here.bounds, parts.integers[k], *limits)
            x, cost = parts.relax(here.x, bounds) if bounds else (here.x, math.inf)
            if here.branch and cost < math.inf:
                gains[up, k] += max(0.0, cost - here.parent_cost) / max(abs(value - limits[1 - up]), 1e-2)
                counts[up, k] += 1
            if not (bounds and parts.promising(cost)):
                continue
            if parts.fractions(x).max() <= INTEGRAL:
                parts.fix(x, bounds)
                continue
            above = x[parts.integers] % 1
            rates = np.where(counts, gains / np.maximum(counts, 1), 2 * gains.sum() / max(counts.sum(), 1)) + 1e-6
            scores = rates[0] * above * rates[1] * (1 - above) * rng.uniform(0.5, 1, len(above))
            k = int(np.where(parts.fractions(x) > INTEGRAL, scores, -1).argmax())
            up, number = int(above[k] > rng.uniform(0.2, 0.6)), number + 1
            heapq.heappush(heap, _Node(cost, -number, x, bounds, (k, 1 - up)))
            node = _Node(cost, 0, x, bounds, (k, up))
        return parts.answer(not (node or heap))
