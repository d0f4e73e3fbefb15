"""The arms of `auto` for integer variables."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cc_core.integer.tree import Tree
from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Reals
from ccsolve.integer.annealing import Annealing
from ccsolve.integer.dive import Dive
from ccsolve.integer.factored import Factored
from ccsolve.integer.outer_approximation import OuterApproximation
from ccsolve.integer.quadratic import quadratic_form
from ccsolve.integer.subproblems import PINNED
from ccsolve.integer.tree import BranchAndBound
from ccsolve.local.newton import Barrier
from ccsolve.local.prepared import Prepared
from ccsolve.local.protocol import Solver
from ccsolve.local.reduced import Reduced
from ccsolve.local.successive import cover_of
from ccsolve.methods.auto.context import Arm, Context, Proposal
from ccsolve.presolve.propagation import Tightener
from ccsolve.search.state import Outcome
from ccsolve.starts.box import around

_N_TANGENT_POINTS = 8
_PROMPT = 50_000  # nonzeros; with more, HiGHS runs in a worker that can be killed
_FIRST_NODES = 10  # a tree waits until its share would pay for this many
_NODES_A_SECOND, _LONGEST_SEARCH = 300, 30.0  # of HiGHS, roughly; and its seconds in one launch


class IntegerArms:
    def __init__(self, context: Context) -> None:
        self.context, self.search, self.problem, self.rng = context, context.search, context.problem, context.rng
        self.is_integer = self.problem.is_integer
        self.visited: list[Reals] = []  # the newest first
        self.relaxed: Reals | None = None
        self.trees: list[Tree] = []  # those that no launch has
        self.n_iterations = min(100 + self.problem.n_variables // 4, 300)  # of a relaxation
        self.has_tried_linear_rows = False
        self.solve_effort = 0.0  # of a relaxation, in the last dive
        self.tightener = Tightener(self.problem)
        self.pseudocosts: Reals | None = None
        self.n_freed = {
            "tree": 4.0,
            "highs": 0.3 * self.is_integer.sum() + 2,
        }  # each follows what can be searched through

    def arms(self) -> list[Arm]:
        self.tree_arm = Arm("tree", self.tree, 1, 1, 0.01)
        self.highs_arm = Arm("highs", self.highs, 5, 2, 0.05, "scipy.sparse", stamina=4)
        self.local_arms = [
            Arm("dive", self.dive, 1.5, 0.6, 0.001),
            self.tree_arm,
            Arm("neighbourhood", self.neighbourhood, 0.3, 1.5, 0.005, "scipy.sparse"),
            Arm("perturbation", self.perturbation, 0.2, 0.3, 0.005),
        ]
        if not self.problem.functions:
            return self.local_arms
        return [
            Arm("annealing", self.annealing, 3, 12, stamina=10),
            *self.local_arms,
            self.highs_arm,
            Arm("highs", self.highs_neighbourhood, 1.5, 2.5, 0.05, "scipy.sparse"),
            Arm("cover", self.cover, 0.7, 0.4, 0.05, "scipy.sparse", stamina=8),
        ]

    @cached_property
    def is_described(self) -> bool:
        """Whether linear inequalities describe the model, as they do a convex one. Then HiGHS is the better search."""
        if is_described := not self.problem.cached(Factored).is_doubtful.any():
            for arm in self.local_arms:
                arm.improving /= 1 if arm.name == "neighbourhood" else 2
        else:
            self.highs_arm.seeking, self.highs_arm.improving = 2.5, 1
        return is_described

    def common(self) -> tuple[Solver, int, float]:
        """The solver for relaxations, a seed, and the cost to beat."""
        solver = self.context.fast_solver()
        if isinstance(solver, Barrier) and solver is not self.search.chosen_solver:
            solver = Barrier(mu=self.context.power(-2, -1), push=1e-3, max_iterations=self.n_iterations)
        best = self.search.best
        return solver, self.context.seed(), best.cost if best.feasible else np.inf

    def learn(self, outcome: Outcome) -> None:
        self.visited = [*outcome.solution.visited, *self.visited][:_N_TANGENT_POINTS]

    def start(self, turn: int) -> Reals:
        return self.context.small_start(turn) if not turn or self.rng.random() < 0.5 else self.context.wide_start()

    def dive(self, turn: int) -> Proposal:
        def then(outcome: Outcome) -> None:
            self.relaxed = next(iter(outcome.solution.visited), self.relaxed)
            self.solve_effort = outcome.solution.effort / max(1, outcome.solution.n_solves)
            self.tree_arm.entry = _FIRST_NODES * self.solve_effort

        x = self.search.x0 if not turn and self.search.x0 is not None else self.start(turn)
        solver = Dive(*self.common(), share=self.context.power(-1, 0) if turn else 0.3)
        return Proposal(x, solver, then=then, seconds=self.search.launch_seconds * min(1, (1 + turn) / 4))

    def tree(self, turn: int) -> Proposal:
        """A tree with only doubtful nodes left soon gives way to one from another start."""

        def then(outcome: Outcome) -> None:
            if tree := outcome.solution.state:
                self.pseudocosts = tree.pseudocosts.copy()
                if not tree.is_settled or (not tree.is_exhausted and self.rng.random() < 0.5):
                    self.trees.append(tree)

        context, x0, integers = self.context, self.start(turn), np.flatnonzero(self.is_integer)
        if not self.trees:
            self.trees.append(Tree(integers, context.bounds, context.units, x0, context.seed(), self.pseudocosts))
        solver = BranchAndBound(*self.common(), min(0.02 * (1 + turn), 0.2), self.trees.pop())
        return Proposal(x0, solver, then=then, scales=self.search.scaling.preferred)

    def annealing(self, turn: int) -> Proposal | None:
        """Each turn is longer. Most begin hot; the others keep much of a good point."""
        if self.problem.cached(quadratic_form) is None:
            return None
        near, spent = self.context.elite.pick(), min(0.004 * 1.6 ** min(turn, 20), 0.5)
        hottest = self.context.power(-1.5, -0.5) if turn % 4 == 3 else self.context.power(-0.4, 0.15)
        solver = Annealing(self.context.seed(), spent, hottest, hottest / 10)
        return Proposal(near.x if near and turn % 4 != 1 else self.start(turn), solver, self.context.tight)

    @cached_property
    def incidence(self) -> Any:
        return self.problem.csr(np.ones(len(self.problem.pattern[1])), *self.problem.pattern)

    def freed(self, x: Reals, count: float) -> Flags:
        """About that many integers: those that a few random variables reach soonest through the rows; or those in
        which x differs most from the relaxation (Danna, Rothberg and Le Pape, 2005); or any."""
        n = self.problem.n_variables
        heat = self.rng.random(n)
        if self.relaxed is not None and self.rng.random() < 0.2:
            heat *= abs(x - self.relaxed) + 0.05
        elif self.problem.n_constraints and self.rng.random() < 0.8:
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
        held = self.is_integer & ~self.freed(x, self.n_freed[kind])

        def then(outcome: Outcome) -> None:
            self.learn(outcome)
            factor = 1.0 if outcome.improved else 1.15 if outcome.solution.exhausted else 0.7
            self.n_freed[kind] = min(max(2.0, factor * self.n_freed[kind]), self.is_integer.sum())

        return self.context.bounds.fixing(held, x), then

    def neighbourhood(self, _turn: int) -> Proposal | None:
        if (near := self.context.elite.pick()) is None:
            return None
        box, then = self.near(near.x, "tree")
        solver, seed, _ = self.common()
        search = BranchAndBound(solver, seed, near.cost if near.feasible else np.inf, max(0.04, 3 * self.solve_effort))
        return Proposal(near.x, Reduced(search), self.tightened(box), then=then)

    def tightened(self, box: Bounds) -> Bounds:
        """With the variables that propagation pins."""
        narrower = self.tightener(box, 4) or box
        return box.fixing(narrower.upper - narrower.lower <= PINNED * self.context.units, narrower.lower)

    def perturbation(self, _turn: int) -> Proposal | None:
        """Other local optima with the same integers, or with one of them a step away."""
        if (near := self.context.elite.pick()) is None:
            return None
        x = np.where(self.is_integer, near.x, self.context.perturbed(near.x))
        if self.is_integer.all() or self.rng.random() < 0.5:
            x[self.rng.choice(np.flatnonzero(self.is_integer))] += self.rng.choice([-1, 1])
        x = self.context.bounds.clip(x)
        box = self.context.bounds.fixing(self.is_integer, x)
        return Proposal(x, Reduced(Prepared(self.context.fast_solver(near=True))), self.tightened(box))

    def tangent_points(self) -> tuple[Reals, ...]:
        known = [point.x for point in self.context.elite.points[:3]] + ([] if self.relaxed is None else [self.relaxed])
        return (*known, *self.visited)

    def centre(self, turn: int) -> Reals:
        near = self.context.elite.pick()
        if self.relaxed is not None and (not near or not turn or self.rng.random() < 0.4):
            return self.relaxed
        return near.x if near else self.start(turn)

    def limits(self, seconds: float) -> dict[str, Any]:
        """For HiGHS. A search that must repeat counts nodes instead."""
        limits = {"is_prompt": len(self.problem.evaluator.indices) <= _PROMPT, "seconds": min(seconds, _LONGEST_SEARCH)}
        if self.search.repeatable:
            limits |= {"n_nodes": int(_NODES_A_SECOND * seconds), "seconds": _LONGEST_SEARCH}
        return limits

    def outer_approximation(self, penalty: float, seconds: float, **details: Any) -> OuterApproximation:
        best = self.search.best
        details |= self.limits(seconds) | {"incumbent": best.x if best.feasible else None}
        return OuterApproximation(*self.common(), points=self.tangent_points(), penalty=penalty, **details)

    def highs(self, turn: int) -> Proposal:
        """While nothing is feasible, some turns ask for less: HiGHS finds an integer point sooner with no objective."""
        is_seeking, is_described = not self.search.best.feasible, self.is_described
        if is_seeking and not (is_described or self.has_tried_linear_rows):
            self.has_tried_linear_rows = True
            solver = self.outer_approximation(0.0, 0.4, gap=np.inf, with_objective=False, with_envelopes=False)
            return Proposal(self.centre(turn), solver, then=self.learn)
        turn -= self.has_tried_linear_rows
        penalty = 0.0 if is_described or turn % 2 == 0 else self.context.power(0.5, 3)
        solver = self.outer_approximation(penalty, 2 * 1.3 ** min(turn, 20), n_rounds=6, with_submips=turn % 3 != 1)
        if is_seeking and turn % 4 in (1, 2):
            solver = replace(solver, n_rounds=12, gap=np.inf, with_objective=False)
        return Proposal(self.centre(turn), solver, then=self.learn)

    def highs_neighbourhood(self, _turn: int) -> Proposal | None:
        best = self.search.best
        if not (best.feasible or self.visited):
            return None
        box, then = self.near(best.x, "highs")
        penalty = self.context.power(0.5, 3) if self.rng.random() < 0.6 or not best.feasible else 0.0
        solver = self.outer_approximation(penalty, 0.4, n_rounds=3, gap=1e-4, with_submips=False)
        return Proposal(
            best.x, solver if best.feasible else replace(solver, gap=0.1, with_objective=False), box, then=then
        )

    def cover(self, turn: int) -> Proposal | None:
        """Hold a random set of variables that leaves every row linear, and let HiGHS set the others."""
        if self.is_described or not self.problem.has_hessian:
            return None
        indptr, columns = self.problem.evaluator.hessian_pattern()
        degree = np.diff(indptr) + np.bincount(columns, minlength=self.problem.n_variables)
        held = cover_of(self.problem, self.rng.choice([-1, 1, 1]) * degree + self.rng.random(len(degree)))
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
            x, OuterApproximation(solver, seed, np.inf, penalty=self.context.power(1, 3), held=held, **self.limits(0.3))
        )
