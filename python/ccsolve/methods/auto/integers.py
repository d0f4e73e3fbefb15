"""The arms of `auto` for integer variables."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Reals
from ccsolve.integer.dive import Dive
from ccsolve.integer.outer_approximation import OuterApproximation
from ccsolve.integer.tree import BranchAndBound
from ccsolve.local.newton import Barrier
from ccsolve.local.prepared import Prepared
from ccsolve.local.protocol import Solver
from ccsolve.methods.auto.arms import Arm
from ccsolve.methods.auto.context import Context, Proposal
from ccsolve.model.problem import row_numbers
from ccsolve.search.state import Outcome
from ccsolve.starts.box import around

_N_TANGENT_POINTS = 16


class IntegerArms:
    def __init__(self, context: Context) -> None:
        self.context, self.search, self.problem, self.rng = context, context.search, context.problem, context.rng
        self.is_integer = self.problem.is_integer
        self.visited: list[Reals] = []  # the newest first
        self.relaxed: Reals | None = None
        self.tree_budget = 0.1
        self.n_freed = {
            "tree": 4.0,
            "highs": 0.3 * self.is_integer.sum() + 2,
        }  # each follows what can be searched through

    def arms(self) -> list[Arm]:
        arms = [
            Arm("dive", self.dive, 1, 0.6),
            Arm("tree", self.tree, 1, 1, 0.01),
            Arm("neighbourhood", self.neighbourhood, 0.3, 1.5, 0.005),
            Arm("perturbation", self.perturbation, 0.2, 0.3, 0.005),
        ]
        if self.problem.functions:
            arms += [
                Arm("highs", self.highs, 5, 1.2, 0.05, "scipy.optimize"),
                Arm("highs", self.highs_neighbourhood, 0, 2, 0.05, "scipy.optimize"),
                Arm("cover", self.cover, 0.7, 0.4, 0.05, "scipy.optimize"),
            ]
        return arms

    def common(self) -> tuple[Solver, int, float]:
        """The solver for relaxations, a seed, and the cost to beat."""
        solver = self.context.fast_solver()
        if isinstance(solver, Barrier) and solver is not self.search.chosen_solver:
            solver = Barrier(mu=self.context.power(-2, -1), push=1e-3, max_iterations=100)
        best = self.search.best
        return solver, int(self.rng.integers(1 << 62)), best.cost if best.feasible else np.inf

    def learn(self, outcome: Outcome) -> None:
        self.visited = [*outcome.solution.visited, *self.visited][:_N_TANGENT_POINTS]

    def start(self, turn: int) -> Reals:
        return self.context.small_start(turn) if not turn or self.rng.random() < 0.5 else self.context.wide_start()

    def dive(self, turn: int) -> Proposal:
        def then(outcome: Outcome) -> None:
            self.relaxed = next(iter(outcome.solution.visited), self.relaxed)

        x = self.search.x0 if not turn and self.search.x0 is not None else self.start(turn)
        return Proposal(x, Dive(*self.common(), share=self.context.power(-1, 0) if turn else 0.3), then=then)

    def tree(self, turn: int) -> Proposal:
        def then(outcome: Outcome) -> None:
            self.tree_budget *= 1 if outcome.solution.exhausted else 2

        return Proposal(self.start(turn), BranchAndBound(*self.common(), self.tree_budget), then=then)

    @cached_property
    def incidence(self) -> Any:
        return self.problem.csr(np.ones(len(self.problem.pattern[1])), *self.problem.pattern)

    def freed(self, count: float) -> Flags:
        """About that many integers: at random, or those that a few random variables reach soonest through the rows."""
        n = self.problem.n_variables
        heat = self.rng.random(n)
        if self.problem.n_constraints and self.rng.random() < 0.8:
            source = np.zeros(n)
            source[self.rng.integers(n, size=self.rng.integers(1, 4))] = 1
            lengths = np.maximum(np.diff(self.incidence.indptr), 1)
            for _ in range(3):
                source += 0.2 * self.incidence.T @ (self.incidence @ source / lengths)
            heat = (source + 1e-9) * (0.3 + heat)
        free = np.flatnonzero(self.is_integer & (self.context.bounds.lower < self.context.bounds.upper))
        mask = np.zeros(n, bool)
        mask[free[np.argsort(-heat[free])[: max(2, round(count * self.rng.uniform(0.7, 1.3)))]]] = True
        return mask

    def near(self, x: Reals, kind: str) -> tuple[Bounds, Any]:
        held = self.is_integer & ~self.freed(self.n_freed[kind])

        def then(outcome: Outcome) -> None:
            self.learn(outcome)
            factor = 1.0 if outcome.improved else 1.15 if outcome.solution.exhausted else 0.7
            self.n_freed[kind] = min(max(2.0, factor * self.n_freed[kind]), self.is_integer.sum())

        return self.context.bounds.fixing(held, x), then

    def neighbourhood(self, _turn: int) -> Proposal | None:
        if (near := self.context.good_point()) is None:
            return None
        box, then = self.near(near.x, "tree")
        solver, seed, _ = self.common()
        return Proposal(
            near.x, BranchAndBound(solver, seed, near.cost if near.feasible else np.inf, 0.04), box, then=then
        )

    def perturbation(self, _turn: int) -> Proposal | None:
        """Other local optima with the same integers, or with one of them a step away."""
        if (near := self.context.good_point()) is None:
            return None
        x = np.where(self.is_integer, near.x, self.context.perturbed(near.x))
        if self.is_integer.all() or self.rng.random() < 0.5:
            x[self.rng.choice(np.flatnonzero(self.is_integer))] += self.rng.choice([-1, 1])
        x = self.context.bounds.clip(x)
        box = self.context.bounds.fixing(self.is_integer, x)
        return Proposal(x, Prepared(self.context.fast_solver(near=True)), box)

    def tangent_points(self) -> tuple[Reals, ...]:
        known = [point.x for point in self.context.elite[:3]] + ([] if self.relaxed is None else [self.relaxed])
        return (*known, *self.visited)

    def centre(self, turn: int) -> Reals:
        near = self.context.good_point()
        if self.relaxed is not None and (not near or not turn or self.rng.random() < 0.4):
            return self.relaxed
        return near.x if near else self.start(turn)

    def highs(self, turn: int) -> Proposal:
        solver = OuterApproximation(*self.common(), self.tangent_points(), n_rounds=3, node_limit=100 * (1 + turn) ** 2)
        if not self.search.best.feasible:  # any integer point will do, and HiGHS finds one far sooner with no objective
            solver = replace(solver, n_rounds=12, node_limit=5000, gap=1e9, with_objective=turn % 3 == 2)
        return Proposal(self.centre(turn), solver, then=self.learn)

    def highs_neighbourhood(self, _turn: int) -> Proposal | None:
        best = self.search.best
        if not best.feasible:
            return None
        box, then = self.near(best.x, "highs")
        return Proposal(
            best.x,
            OuterApproximation(*self.common(), self.tangent_points(), n_rounds=2, node_limit=100, seconds=0.3),
            box,
            then=then,
        )

    def cover(self, turn: int) -> Proposal | None:
        """Hold a random set of variables that leaves every row linear, and let HiGHS set the others."""
        if not self.problem.has_hessian:
            return None
        indptr, columns = self.problem.evaluator.hessian_pattern()
        rows = row_numbers(indptr)
        degree = np.bincount(np.r_[rows, columns], minlength=self.problem.n_variables)
        priority = self.rng.choice([-1, 1, 1]) * degree + self.rng.random(len(degree))
        held = np.zeros(len(degree), bool)
        held[np.where(priority[rows] > priority[columns], rows, columns)] = True
        if not (self.is_integer & ~held).any():
            return None
        x = self.centre(turn)
        if not self.search.best.feasible and turn % 2:
            x = x + self.rng.random() * (around(self.context.tight, x, 100 * self.context.units).upper - x)
        moved = self.is_integer & held & (self.rng.random(len(x)) < 2 / max(1, held.sum()))
        x = np.where(self.is_integer, np.floor(x + self.rng.random(len(x)) * 0.999), x) + moved * self.rng.choice(
            [-1, 1], len(x)
        )
        solver, seed, _ = self.common()
        return Proposal(
            x, OuterApproximation(solver, seed, np.inf, (), n_rounds=1, node_limit=50, held=held, seconds=0.3)
        )
