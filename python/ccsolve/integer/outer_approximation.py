"""Integers by linearising: HiGHS picks them on the model's tangents, and a local solver sets the rest."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Reals
from ccsolve.integer.subproblems import Subproblems
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.model.problem import Problem
from ccsolve.presolve.linear import linear_rows, solve_linear

if TYPE_CHECKING:
    from scipy.sparse import csr_array

LONGEST_CALL = 0.9  # seconds; HiGHS cannot be interrupted


def _tangents(problem: Problem, points: list[Reals], probes: Reals) -> tuple[csr_array, Reals, Flags, Flags]:
    """Cuts `a x <= b` on the nonlinear rows and the objective; which are the objective's; which may be wrong.

    Convexity is not known, so it is tested: a side's tangents at all the points count if none of them
    passes above the function at any point or probe. Otherwise only the tangent at the first point does.
    """
    from scipy.sparse import csr_array, vstack

    evaluator, m, (row_lower, row_upper) = problem.evaluator, problem.n_constraints, problem.row_bounds
    curved = problem.degrees > 1
    curved[m] = True
    upper = np.r_[row_upper, math.inf if problem.maximize else 0.0]
    lower = np.r_[row_lower, 0.0 if problem.maximize else -math.inf]
    above, below = np.flatnonzero(curved & (upper < math.inf)), np.flatnonzero(curved & (lower > -math.inf))
    rows, signs = np.r_[above, below], np.r_[np.ones(len(above)), -np.ones(len(below))]
    everywhere = np.vstack([*points, probes])
    values = (evaluator.values(everywhere)[:, rows] * signs).T
    limit, convex, planes = np.r_[upper[above], -lower[below]], np.ones(len(rows), bool), []
    for k, x in enumerate(points):
        data = np.r_[evaluator.jacobian(x), evaluator.gradient(x)[evaluator.indices[evaluator.indptr[m] :]]]
        slopes = csr_array((data, evaluator.indices, evaluator.indptr), shape=(m + 1, len(x)))[rows]
        slopes.data *= np.repeat(signs, np.diff(slopes.indptr))
        offset = values[:, k] - slopes @ x
        usable = np.isfinite(offset) & (abs(slopes) @ np.ones(len(x)) < 1e9)
        convex &= ~(usable & (slopes @ everywhere.T + offset[:, None] > values + 1e-6 * (1 + abs(values))).any(axis=1))
        planes.append((slopes, limit - offset, usable))
    kept = [
        usable & (convex | (k == 0)) & ((k == 0) | (rows < m) | (problem.degrees[m] > 1))
        for k, (_, _, usable) in enumerate(planes)
    ]
    sides = np.concatenate([np.flatnonzero(mask) for mask in kept])
    matrix = vstack([slopes[np.flatnonzero(mask)] for (slopes, _, _), mask in zip(planes, kept)], format="csr")
    bounds = np.concatenate([bound[mask] for (_, bound, _), mask in zip(planes, kept)])
    return matrix, bounds, rows[sides] == m, ~convex[sides] & (rows[sides] < m)


def _extra_columns(cuts: csr_array, of_objective: Flags, doubtful: Flags) -> csr_array:
    """The cuts' entries for the objective's epigraph variable, then for one slack to each doubtful cut."""
    from scipy.sparse import csr_array

    sizes = np.maximum(abs(cuts).max(axis=1).toarray().ravel(), 1e-6) if len(doubtful) else np.zeros(0)
    first, slackened = np.flatnonzero(of_objective), np.flatnonzero(doubtful)
    places = np.r_[first, slackened], np.r_[np.zeros(len(first), int), 1 + np.arange(len(slackened))]
    return csr_array((-np.r_[np.ones(len(first)), sizes[slackened]], places), (len(doubtful), 1 + len(slackened)))


def _exclusions(is_integer: Flags, lower: Reals, upper: Reals, tried: list[Reals]) -> tuple[Reals, Reals]:
    """Rows `a x <= b` that cut off each assignment tried, where every integer has two values or one."""
    binary = is_integer & (upper - lower == 1)
    all_binary = (binary | (lower == upper))[is_integer].all()
    flips = np.reshape([np.where(x > lower + 0.5, 1.0, -1.0) * binary for x in tried if all_binary], (-1, len(lower)))
    return flips, np.array([flip @ np.rint(x) - 1 for flip, x in zip(flips, tried)])


@dataclass(frozen=True)
class OuterApproximation(Wrapper):
    """Outer approximation with penalised slacks (Viswanathan and Grossmann, 1990), for a few rounds.

    `held` variables stay at the start's values in the linear program alone: chosen to cover every
    product, they make the tangents exact.
    """

    inner: Solver
    seed: int
    cutoff: float
    points: tuple[Reals, ...]  # earlier places to take tangents at
    n_rounds: int
    node_limit: int
    held: Flags | None = None
    seconds: float = LONGEST_CALL
    gap: float = 2e-3  # at which HiGHS stops
    with_objective: bool = True

    @property
    def in_core(self) -> bool:
        return False

    def _master(self, parts: Subproblems, points: list[Reals], tried: list[Reals], rng: np.random.Generator) -> Any:
        from scipy.sparse import block_array, csr_array

        problem, task, n, centre = parts.problem, parts.task, parts.problem.n_variables, points[0]
        lower, upper = task.bounds
        if self.held is not None:
            lower, upper = np.where(self.held, centre, lower), np.where(self.held, centre, upper)
        reach = 1 + abs(centre)
        low, high = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
        probes = low + (high - low) * rng.random((8, n))
        near = [*points, *probes[: max(0, 6 - len(points))]] if self.held is None else points[:1]
        cuts, cut_bounds, of_objective, doubtful = _tangents(problem, near, probes)
        _, rows, linear = linear_rows(problem)
        flips, flip_bounds = _exclusions(problem.is_integer, lower, upper, tried)
        extra = _extra_columns(cuts, of_objective, doubtful)
        matrix = block_array([[rows, None], [cuts, extra], [csr_array(flips), None]], format="csc")
        no_bounds = np.full(len(cut_bounds) + len(flips), -math.inf)
        row_bounds = Bounds(np.r_[linear.lower, no_bounds], np.r_[linear.upper, cut_bounds, flip_bounds])
        far, slacks = 1e4 * reach, np.zeros(doubtful.sum())  # tangents alone may leave the program unbounded
        floor, ceiling = (-math.inf, parts.ceiling) if of_objective.any() else (0, 0)
        bounds = Bounds(
            np.r_[np.where(lower > -math.inf, lower, np.floor(centre - far)), floor, slacks],
            np.r_[np.where(upper < math.inf, upper, np.ceil(centre + far)), ceiling, slacks + math.inf],
        )
        steepest = float(abs(np.nan_to_num(problem.evaluator.gradient(centre), posinf=0, neginf=0)).max()) + 1e-3
        cost = np.r_[np.zeros(n), float(self.with_objective), slacks + steepest * 10 ** rng.uniform(1, 3)]
        integer = np.r_[problem.is_integer, 0, slacks]
        seconds = min(task.time_left * 0.95, self.seconds)
        found = solve_linear(
            cost, matrix, row_bounds, bounds, integer, seconds, node_limit=self.node_limit, mip_rel_gap=self.gap
        )
        n_free = int(np.count_nonzero(problem.is_integer & (lower < upper)))
        parts.effort += 8e-3 + 1e-6 * matrix.nnz * (min(n_free, 100) + 0.3 * (found.get("mip_node_count") or 0))
        return found

    def __call__(self, problem: Problem, task: Task) -> Solution:
        parts, rng = Subproblems(problem, task, self.inner, self.cutoff), np.random.default_rng(self.seed)
        points, tried, exhausted = [task.x0, *self.points], list[Reals](), False
        for _ in range(self.n_rounds):
            found = self._master(parts, points, tried, rng)
            exhausted = found.status in (0, 2)
            if found.x is None:
                break
            x = task.bounds.clip(found.x[: problem.n_variables])
            solved = parts.fix(x, task.bounds)
            points = [solved, x, *points] if solved is not x else [x, *points]
            tried.append(x)
            if parts.done or not exhausted or not (self.with_objective or parts.best_rank[0]):
                break
        return parts.answer(exhausted, tuple(points[: len(points) - len(self.points) - 1]))
