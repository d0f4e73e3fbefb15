"""Points as the original model judges them."""

import math
from dataclasses import dataclass

import numpy as np

from cc_core.support.types import Reals
from ccsolve.model.problem import Problem

SAME_VALUE = 1e-5  # relative


@dataclass(frozen=True, eq=False)
class Point:
    x: Reals
    violation: float
    objective: float
    cost: float  # the objective as a minimum; infinite if it is undefined
    feasible: bool
    relative_violation: float = math.nan  # until it is measured; see `certify/accuracy.py`
    relies_on_tolerance: bool = False  # it is feasible, but its rows are violated relative to their terms

    @property
    def is_satisfied(self) -> bool:
        """Say whether it is feasible in any units."""
        return self.feasible and not self.relies_on_tolerance

    @property
    def rank(self) -> tuple[int, float]:
        """Feasible points by cost, then those that rely on the tolerance, then the others by violation."""
        return (int(self.relies_on_tolerance), self.cost) if self.feasible else (2, self.violation)


def judge(problem: Problem, x: Reals, tolerance: float) -> Point:
    violation, objective = problem.violation_and_objective(x)
    cost = problem.sense * objective if math.isfinite(objective) else math.inf
    return Point(x, violation, objective, cost, violation <= tolerance)


def improves(cost: float, other: float, unit: float, margin: float = SAME_VALUE) -> bool:
    """`unit` is the size that stands in for a cost near zero."""
    return cost < other - margin * (unit + abs(cost))


def gaps_and_costs(problem: Problem, points: Reals) -> tuple[Reals, Reals]:
    """Return each row's violation at each point, and each point's cost. They are for ranking, not for verdicts."""
    values = problem.evaluator.values(points)
    costs = np.where(np.isfinite(values[:, -1]), problem.sense * values[:, -1], np.inf)
    return problem.row_bounds.violation(values[:, :-1]), costs
