"""Verdicts on a model whose graph has abs, min or max.

Each kink's switch is split into its positive and negative part, which are a complementary pair. That makes every
function smooth, and the test for models with pairs then covers all the pieces that meet at a point. Without the
pairs the split model is a relaxation. It is exact where the kinks are convex, so solving it finds their optimum.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cc_core.expression.graph import Functions
from cc_core.expression.kinks import add_switches, count_kinks, split_kinks
from cc_core.expression.magnitudes import largest_terms
from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.certify.accuracy import Polisher, finite_or_zero
from ccsolve.certify.conditions import spread
from ccsolve.certify.optimum import Verdict, certify_optimum
from ccsolve.certify.probes import AT_INFINITY, AT_POLE
from ccsolve.certify.sides import certify_on_sides
from ccsolve.local.choice import solver_to_refine
from ccsolve.local.newton import Barrier
from ccsolve.model.disjunctions import Disjunctions
from ccsolve.model.point import Point, improves, judge
from ccsolve.model.problem import Problem
from ccsolve.presolve.extension import Extension
from ccsolve.presolve.lifted import lifted_of
from ccsolve.presolve.scales import powers_of_two, scaling_of

_TOUCHING = 1e-5  # of the variables' sizes: a point lies on a kink if so short a step crosses it
_RELAXED = Barrier(max_iterations=100, optimality=1e-10)


def _has_kinks(problem: Problem) -> bool:
    return bool(problem.functions and problem.has_objective and count_kinks(problem.functions.graph))


class _Split:
    """A model's switches, and the smooth model with two more variables and one more row for each."""

    def __init__(self, problem: Problem) -> None:
        self.original = problem
        graph = Extension(problem, 0).graph
        roots = np.array([*add_switches(graph), 0], np.int32)  # the last stands for an objective
        self.count = len(roots) - 1
        self._switches = Functions(graph, roots, np.zeros(len(roots) + 1, np.int32), roots[:0], np.zeros(0))

    def switches(self, x: Reals) -> Reals:
        return self._switches.evaluate(x)[:-1]

    def point(self, x: Reals) -> Reals:
        return np.r_[x, np.maximum(np.outer(finite_or_zero(self.switches(x)), [1, -1]), 0).ravel()]

    def bounds(self, given: Bounds) -> Bounds:
        return Bounds(np.r_[given.lower, np.zeros(2 * self.count)], np.r_[given.upper, np.full(2 * self.count, np.inf)])

    @cached_property
    def problem(self) -> Problem:
        original, n = self.original, self.original.n_variables
        zeros = np.zeros(self.count)
        extension = Extension(original, 2 * self.count)
        rows = extension.add_rows(Bounds(zeros, zeros), add_switches(extension.graph))
        split_kinks(extension.graph, n)
        positive, negative = extension.extra.reshape(-1, 2).T
        extension.add_terms(rows, positive, -1.0)
        extension.add_terms(rows, negative, 1.0)
        pairs = Disjunctions.of_pairs(["kink"] * self.count, positive, Bounds(zeros, zeros + np.inf), negative, zeros)
        numbers = np.r_[np.arange(n), n + 2 * self.count + np.arange(original.n_constraints)]
        smooth = extension.compile(
            self.bounds(original.bounds),
            disjunctions=Disjunctions.joined(
                [original.disjunctions and original.disjunctions.renumbered(numbers), pairs]
            ),
            start=self.point(original.x0) if original.has_start else None,
        )
        # A fit of the sizes could take a part for as small as the least term of its switch.
        typical = scaling_of(original).typical.variables
        sizes = np.r_[typical, np.repeat(powers_of_two(largest_terms(self._switches, typical)[:-1]), 2)]
        return replace(smooth, scaling_factors=np.r_[1 / sizes, np.zeros(smooth.n_constraints + 1)])


def _touches_a_kink(polisher: Polisher, x: Reals) -> bool:
    split = polisher.problem.cached(_Split)
    step = _TOUCHING * polisher.units_at(x) * spread(len(x)) * ~polisher.problem.is_integer
    return bool((split.switches(x + step) * split.switches(x - step) < 0).any())


def _certify_split(polisher: Polisher, point: Point, may_move: bool, is_thorough: bool) -> Verdict:
    """Give the split model's verdict, in terms of the original."""
    problem, tolerance = polisher.problem, polisher.tolerance
    split = problem.cached(_Split)
    n = problem.n_variables
    smooth = Polisher(split.problem, split.bounds(polisher.bounds), tolerance, polisher.clock)
    multipliers = None
    if may_move and not problem.disjunctions:
        relaxed = lifted_of(split.problem).problem
        solver = _RELAXED if relaxed.has_hessian else solver_to_refine(relaxed)
        found = solver(relaxed, smooth.task_at(split.point(point.x), scaling_of(relaxed).typical))
        if (end := polisher.visit(found.x[:n].copy())).rank <= point.rank:
            point, multipliers = end, found.multipliers
    if not (start := judge(split.problem, split.point(point.x), tolerance)).feasible:  # a switch is undefined
        return Verdict(point)
    verdict = certify_on_sides(smooth, start, multipliers, may_move, is_thorough)
    polisher.n_visits += smooth.n_visits
    end = polisher.visit(verdict.point.x[:n].copy())
    if not end.is_satisfied or improves(point.cost, end.cost, scaling_of(problem).cost_unit):
        return Verdict(point)
    duals = None if verdict.multipliers is None else verdict.multipliers[: problem.n_constraints]
    return replace(verdict, point=min(end, point, key=lambda own: own.rank), multipliers=duals)


def certify(polisher: Polisher, point: Point, multipliers: Reals | None, may_move: bool, is_thorough: bool) -> Verdict:
    """Give a feasible point its verdict, by the test that suits the model."""
    problem = polisher.problem

    def as_written(start: Point, duals: Reals | None, moves: bool) -> Verdict:
        if problem.disjunctions:
            return certify_on_sides(polisher, start, duals, moves, is_thorough)
        return certify_optimum(polisher, start, duals, moves)

    if not problem.cached(_has_kinks) or not problem.cached(_Split).count:
        return as_written(point, multipliers, may_move)
    first = as_written(point, multipliers, False)
    if not first.point.is_satisfied or (first.is_optimum and not _touches_a_kink(polisher, first.point.x)):
        return first
    try:
        second = _certify_split(polisher, first.point, may_move, is_thorough)
    except (MemoryError, TimeoutError):
        second = Verdict(first.point)
    if second.is_optimum or second.doubt in (AT_POLE, AT_INFINITY):
        return second
    # One piece is stationary, and none of the others led down.
    if first.is_optimum and not improves(second.point.cost, first.point.cost, scaling_of(problem).cost_unit):
        return first
    return as_written(second.point, None, True) if may_move else second
