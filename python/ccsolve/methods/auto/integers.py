"""The arms of `auto` for integer variables."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cc_core._types import Flags, Reals
from ccsolve.local.chains import Prepared
from ccsolve.local.core import Barrier
from ccsolve.local.linearised import Linearised
from ccsolve.local.protocol import LocalSolver
from ccsolve.local.tree import Dive, Tree
from ccsolve.methods.auto.arms import Arm
from ccsolve.methods.auto.ground import Ground, Proposal
from ccsolve.model.model import row_numbers
from ccsolve.run.search import Outcome
from ccsolve.starts.box import Box, around

_N_TANGENT_POINTS = 16


class IntegerArms:
    def __init__(self, ground: Ground) -> None:
        self.ground, self.search, self.model, self.rng = ground, ground.search, ground.model, ground.rng
        self.whole = self.model.is_integer
        self.visited: list[Reals] = []  # the newest first
        self.relaxed: Reals | None = None
        self.tree_budget = 0.1
        self.n_freed = {"tree": 4.0, "highs": 0.3 * self.whole.sum() + 2}  # each follows what can be searched through

    def arms(self) -> list[Arm]:
        arms = [
            Arm("dive", self.dive, 1, 0.6),
            Arm("tree", self.tree, 1, 1, 0.01),
            Arm("neighbourhood", self.neighbourhood, 0.3, 1.5, 0.005),
            Arm("perturbation", self.perturbation, 0.2, 0.3, 0.005),
        ]
        if self.model._functions:
            arms += [
                Arm("highs", self.highs, 5, 1.2, 0.05),
                Arm("highs", self.highs_neighbourhood, 0, 2, 0.05),
                Arm("cover", self.cover, 0.7, 0.4, 0.05),
            ]
        return arms

    def common(self) -> tuple[LocalSolver, int, float]:
        """The solver for relaxations, a seed, and the cost to beat."""
        solver = self.ground.light_solver()
        if isinstance(solver, Barrier) and solver is not self.search.chosen_solver:
            solver = Barrier(mu=self.ground.power(-2, -1), push=1e-3, max_iterations=100)
        best = self.search.best
        return solver, int(self.rng.integers(1 << 62)), best.cost if best.feasible else np.inf

    def learn(self, outcome: Outcome) -> None:
        self.visited = [*outcome.solution._visited, *self.visited][:_N_TANGENT_POINTS]

    def start(self, turn: int) -> Reals:
        return self.ground.small_start(turn) if not turn or self.rng.random() < 0.5 else self.ground.wide_start()

    def dive(self, turn: int) -> Proposal:
        def then(outcome: Outcome) -> None:
            self.relaxed = next(iter(outcome.solution._visited), self.relaxed)

        x = self.search.x0 if not turn and self.search.x0 is not None else self.start(turn)
        return Proposal(x, Dive(*self.common(), share=self.ground.power(-1, 0) if turn else 0.3), then=then)

    def tree(self, turn: int) -> Proposal:
        def then(outcome: Outcome) -> None:
            self.tree_budget *= 1 if outcome.solution._exhausted else 2

        return Proposal(self.start(turn), Tree(*self.common(), self.tree_budget), then=then)

    @cached_property
    def incidence(self) -> Any:
        return self.model._csr(np.ones(len(self.model._pattern[1])), *self.model._pattern)

    def freed(self, count: float) -> Flags:
        """About that many integers: at random, or those that a few random variables reach soonest through the rows."""
        n = self.model.n_variables
        heat = self.rng.random(n)
        if self.model.n_constraints and self.rng.random() < 0.8:
            source = np.zeros(n)
            source[self.rng.integers(n, size=self.rng.integers(1, 4))] = 1
            lengths = np.maximum(np.diff(self.incidence.indptr), 1)
            for _ in range(3):
                source += 0.2 * self.incidence.T @ (self.incidence @ source / lengths)
            heat = (source + 1e-9) * (0.3 + heat)
        free = np.flatnonzero(self.whole & (self.ground.bounds.lower < self.ground.bounds.upper))
        mask = np.zeros(n, bool)
        mask[free[np.argsort(-heat[free])[: max(2, round(count * self.rng.uniform(0.7, 1.3)))]]] = True
        return mask

    def near(self, x: Reals, kind: str) -> tuple[Box, Any]:
        held = self.whole & ~self.freed(self.n_freed[kind])

        def then(outcome: Outcome) -> None:
            self.learn(outcome)
            factor = 1.0 if outcome.improved else 1.15 if outcome.solution._exhausted else 0.7
            self.n_freed[kind] = min(max(2.0, factor * self.n_freed[kind]), self.whole.sum())

        return self.ground.bounds.holding(held, x), then

    def neighbourhood(self, _turn: int) -> Proposal | None:
        if (near := self.ground.good_point()) is None:
            return None
        box, then = self.near(near.x, "tree")
        solver, seed, _ = self.common()
        return Proposal(near.x, Tree(solver, seed, near.cost if near.feasible else np.inf, 0.04), box, then=then)

    def perturbation(self, _turn: int) -> Proposal | None:
        """Other local optima with the same integers, or with one of them a step away."""
        if (near := self.ground.good_point()) is None:
            return None
        x = np.where(self.whole, near.x, self.ground.perturbed(near.x))
        if self.whole.all() or self.rng.random() < 0.5:
            x[self.rng.choice(np.flatnonzero(self.whole))] += self.rng.choice([-1, 1])
        x = self.ground.bounds.clip(x)
        box = self.ground.bounds.holding(self.whole, x)
        return Proposal(x, Prepared(self.ground.light_solver(near=True)), box)

    def tangent_points(self) -> tuple[Reals, ...]:
        known = [point.x for point in self.ground.elite[:3]] + ([] if self.relaxed is None else [self.relaxed])
        return (*known, *self.visited)

    def centre(self, turn: int) -> Reals:
        near = self.ground.good_point()
        if self.relaxed is not None and (not near or not turn or self.rng.random() < 0.4):
            return self.relaxed
        return near.x if near else self.start(turn)

    def highs(self, turn: int) -> Proposal:
        solver = Linearised(*self.common(), self.tangent_points(), n_rounds=3, node_limit=100 * (1 + turn) ** 2)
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
            Linearised(*self.common(), self.tangent_points(), n_rounds=2, node_limit=100, seconds=0.3),
            box,
            then=then,
        )

    def cover(self, turn: int) -> Proposal | None:
        """Hold a random set of variables that leaves every row linear, and let HiGHS set the others."""
        if not self.model._has_hessian:
            return None
        indptr, columns = self.model._evaluator.hessian_pattern()
        rows = row_numbers(indptr)
        degree = np.bincount(np.r_[rows, columns], minlength=self.model.n_variables)
        priority = self.rng.choice([-1, 1, 1]) * degree + self.rng.random(len(degree))
        held = np.zeros(len(degree), bool)
        held[np.where(priority[rows] > priority[columns], rows, columns)] = True
        if not (self.whole & ~held).any():
            return None
        x = self.centre(turn)
        if not self.search.best.feasible and turn % 2:
            x = x + self.rng.random() * (around(self.ground.tight, x, 100).upper - x)
        moved = self.whole & held & (self.rng.random(len(x)) < 2 / max(1, held.sum()))
        x = np.where(self.whole, np.floor(x + self.rng.random(len(x)) * 0.999), x) + moved * self.rng.choice(
            [-1, 1], len(x)
        )
        solver, seed, _ = self.common()
        return Proposal(x, Linearised(solver, seed, np.inf, (), n_rounds=1, node_limit=50, held=held, seconds=0.3))
