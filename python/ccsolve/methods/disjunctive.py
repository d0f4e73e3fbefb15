"""`auto` on a model with complementary pairs or special ordered sets.

Its launches choose sides as they go. Two further arms hand a model without disjunctions to the ordinary `auto`.
"""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.certify.cases import prove_by_cases
from ccsolve.disjunctive.binary import binary_form, binary_point
from ccsolve.disjunctive.solver import OnSides
from ccsolve.local import effort
from ccsolve.local.newton import Barrier
from ccsolve.methods.auto import AutoOptions, auto
from ccsolve.model.disjunctions import Sides
from ccsolve.model.problem import Problem
from ccsolve.presolve.lifted import lifted_of
from ccsolve.presolve.sides import SideTightener
from ccsolve.search.elite import Elite
from ccsolve.search.nested import search_within
from ccsolve.search.options import Settings
from ccsolve.search.state import Outcome, Search
from ccsolve.starts.box import around, origin, randomised_standard_point

_OTHER_UNITS = 0.25  # the share of the launches that work in the less likely units
_LAUNCHES_BEFORE_PROOF = 8
_FIRST_NESTED_LAUNCHES, _MOST_DOUBLINGS = 6, 6
_TREE_EFFORT = 0.02  # of a launch over integers beyond its solves, which may include a call of HiGHS
_NESTED_SHARE = 0.25  # of the time that is left
_NOT_NESTED = "ipopt", "smaller"  # they would load Ipopt, or nest further
# With no budget, the search ends after so many launches and so much effort without progress; by either pair.
_PATIENCE = {True: ((60, 0.3), (12, 10.0)), False: ((200, 1.0), (12, 30.0))}  # by whether a point is feasible


@dataclass(eq=False)
class _Arm:
    name: str
    take_turn: Callable[["_Arm"], None]
    share: float
    wait: int = 0  # launches that the others get first
    turns: int = 0
    spent: float = 0.0


class _SideSearch:
    def __init__(self, search: Search, options: AutoOptions) -> None:
        self.search, self.options, self.problem, self.rng = search, options, search.problem, search.rng
        self.lifted = lifted_of(self.problem)
        self.disjunctions, self.tolerance = self.lifted.disjunctions, search.settings.tolerance
        self.tight = self.bounds = self.lifted.bounds(search.bounds)
        self.allowed = self.disjunctions.all_sides
        self.elite = Elite(search)
        self.effort = self.effort_at_progress = self.effort_of_solve = 0.0
        self.n_done = self.n_done_at_progress = 0
        self.has_tried_proof = "presolve" in options.without
        self.has_budget = search.settings.time_limit is not None or search.settings.max_launches is not None
        # Smooth models suit pairs. Sets and integers are mostly a matter for the search over integers.
        self.is_discrete = self.problem.has_integers or not self.disjunctions.is_pair.all()
        arms = [
            _Arm("small", self.small, 1.0),
            _Arm("wide", self.wide, 0.7, 1),
            _Arm("perturbation", self.perturbation, 2.0, 2),
            _Arm("tree", self.as_binary, 3.0 if self.is_discrete else 0.5, 1 if self.is_discrete else 6),
            _Arm("neighbourhood", self.on_one_choice, 0.4, 4),
        ]
        self.first_arm = arms[0]  # it pays for the user's start too
        self.arms = [arm for arm in arms if arm.name not in options.without]

    def run(self) -> None:
        search = self.search
        if "presolve" not in self.options.without:
            self.presolve()
        if search.x0 is not None and "users-start" not in self.options.without and not search.proof:
            for firmness in None, 1.0:  # the sides that it is nearest to are often the ones meant
                if not self.has_enough_solutions():
                    self.launch(self.first_arm, search.x0, replace(self.solver(is_plain=True), firmness=firmness))
        while self.arms and not (search.proof or self.has_given_up()):
            ready = [arm for arm in self.arms if arm.wait <= search.n_launches] or self.arms
            arm = min(ready, key=lambda own: own.spent / own.share)
            arm.take_turn(arm)
            self.try_proof()
        if search.proof:  # the least violated point is still worth having
            search.launch(
                self.small_start(0), solver=replace(self.solver(is_plain=True), with_objective=False), seconds=1.0
            )
            search.drain()
            search.stop("finished")

    def presolve(self) -> None:
        search = self.search
        with search.phase("presolve"):
            if narrower := SideTightener(self.lifted, 0.0, self.tolerance)(self.bounds, self.allowed):
                self.tight, self.allowed = narrower
            else:
                search.proof = prove_by_cases(self.problem, self.tolerance, search.clock, 1)

    def try_proof(self) -> None:
        search = self.search
        if not (self.has_tried_proof or search.best.feasible) and self.n_done >= _LAUNCHES_BEFORE_PROOF:
            self.has_tried_proof = True
            with search.phase("presolve"):
                clock = Clock(min(2.0, search.clock.remaining() / 10), search.clock)
                search.proof = prove_by_cases(self.problem, self.tolerance, clock)

    def has_enough_solutions(self) -> bool:
        findings, wanted = self.search.findings, min(self.options.solutions, self.search.settings.max_optima)
        return not self.problem.has_objective and findings.best.holds and max(len(findings.optima.entries), 1) >= wanted

    def has_given_up(self) -> bool:
        patience = self.options.patience
        if self.has_enough_solutions():
            return True
        if self.has_budget:
            return False
        n_idle, idle = self.n_done - self.n_done_at_progress, self.effort - self.effort_at_progress
        return idle >= self.effort_at_progress * min(patience, 1) and any(
            n_idle >= count * patience and idle >= seconds * patience
            for count, seconds in _PATIENCE[self.search.best.feasible]
        )

    def power(self, low: float, high: float) -> float:
        return float(10 ** self.rng.uniform(low, high))

    def solver(self, is_plain: bool = False, is_near: bool = False) -> OnSides:
        """With settings drawn at random, unless it is plain. A near one forgets less of its start."""
        search, draw = self.search, self.rng.random(5)
        if search.chosen_solver or not self.problem.has_hessian:
            solver = OnSides(search.solver, allowed=self.allowed)
        else:
            mu = 0.1 if is_plain else self.power(-4, -1) if is_near else self.power(-2, 0.5)
            inner = Barrier(mu=mu, push=min(mu, 1e-2), is_adaptive=is_plain or draw[0] < 0.5)
            solver = OnSides(inner, warm=Barrier(mu=1e-4, push=1e-4, is_adaptive=False), allowed=self.allowed)
        if is_plain:
            return solver
        return replace(
            solver,
            firmness=self.power(-1, 3) if is_near else self.power(-2, 2),
            is_penalised=bool(draw[1] < 0.65),
            with_objective=bool(draw[2] < (0.95 if search.best.holds else 0.6)),
            by_centres=bool(draw[3] < 0.6),
            in_other_units=bool(draw[4] < _OTHER_UNITS),
        )

    def charge(self, arm: _Arm, cost: float) -> None:
        arm.spent, self.effort = arm.spent + cost, self.effort + cost

    def launch(self, arm: _Arm, x0: Reals, solver: OnSides) -> None:
        search, advance = self.search, arm.spent / arm.turns if arm.turns else effort.OVERHEAD
        arm.turns, arm.spent = arm.turns + 1, arm.spent + advance  # charged until the real cost is known

        def then(outcome: Outcome) -> None:
            solution, n_listed = outcome.solution, len(search.findings.optima.entries)
            arm.spent -= advance
            self.charge(arm, solution.effort if search.repeatable else solution.seconds)
            self.n_done, self.effort_of_solve = self.n_done + 1, solution.effort / solution.n_solves
            self.elite.remember(outcome.point)
            if self.options.solutions > 1 and outcome.point.feasible and not self.problem.has_objective:
                search.findings.record(outcome.point.x, converged=True)
            if outcome.improved or len(search.findings.optima.entries) > n_listed:
                self.note_progress()

        search.launch(x0, then, solver=solver)

    def note_progress(self) -> None:
        self.effort_at_progress, self.n_done_at_progress = self.effort, self.n_done

    def good_point(self) -> Reals:
        return (self.elite.pick() or self.search.best).x

    def sides_at(self, x: Reals) -> Sides:
        bounds = self.disjunctions.narrowed(self.bounds, self.allowed)
        return self.lifted.nearest_sides(self.lifted.point(x), bounds, self.tolerance)

    @property
    def box(self) -> Bounds:
        return self.tight.take(slice(self.problem.n_variables))

    def small_start(self, turn: int) -> Reals:
        if self.search.suggested is not None:
            return self.box.clip(self.search.suggested.uniform(self.rng))
        if turn % 2:
            return around(self.box, origin(self.box), self.search.units).uniform(self.rng)
        return randomised_standard_point(self.box, self.rng, self.search.units)

    def small(self, arm: _Arm) -> None:
        self.launch(arm, self.small_start(arm.turns), self.solver(is_plain=not arm.turns))

    def wide(self, arm: _Arm) -> None:
        units = self.lifted.units[: self.problem.n_variables] if arm.turns % 2 else self.search.units
        self.launch(arm, around(self.box, origin(self.box), units * self.power(0, 3)).uniform(self.rng), self.solver())

    def perturbation(self, arm: _Arm) -> None:
        """A good point, shaken or with a few disjunctions put on other sides."""
        x, solver, (first, last) = self.good_point(), self.solver(is_near=True), self.allowed
        candidates = np.flatnonzero(first < last)
        if not candidates.size or self.rng.random() < 0.3:
            noise = self.power(-1.5, 0) * self.rng.standard_normal(len(x))
            self.launch(arm, self.box.clip(x + noise * (abs(x) + 0.1 * self.search.units)), solver)
            return
        moved = np.zeros(len(first), bool)
        moved[self.rng.choice(candidates, min(int(self.rng.geometric(0.5)), len(candidates)), replace=False)] = True
        shift = self.rng.integers(1, np.maximum(last - first, 1) + 1)
        side = first + (self.sides_at(x).first - first + shift) % (last - first + 1)
        self.launch(arm, x, replace(solver, allowed=self.allowed.choosing(moved, side)))

    def as_binary(self, arm: _Arm) -> None:
        """Where a value has no bound, one is guessed. The point that comes back is judged on the model itself."""
        best, lifted = self.search.best, self.lifted
        z = lifted.point(best.x)
        radius = self.power(0.5, 2.5) * lifted.units + 10 * abs(z) * best.feasible + abs(origin(self.tight))
        reach = Bounds(*(np.where(np.isfinite(own), own, sign * radius) for own, sign in zip(self.tight, (-1, 1))))
        start = binary_point(lifted, z, self.sides_at(best.x)) if best.feasible else None
        to_the_end = self.is_discrete and not (self.has_budget or arm.turns)
        self.search_nested(arm, binary_form(lifted, self.bounds, self.allowed, reach), start, to_the_end)

    def on_one_choice(self, arm: _Arm) -> None:
        """With a good point's sides held, what is left may be a hard model of its own, such as a flowsheet."""
        x = self.search.x0 if self.search.x0 is not None and not arm.turns else self.good_point()
        bounds = self.disjunctions.narrowed(self.bounds, self.sides_at(x))
        z = bounds.clip(self.lifted.point(x))
        self.search_nested(arm, replace(self.lifted.problem, given_bounds=bounds, start=z), z)

    def search_nested(self, arm: _Arm, problem: Problem, start: Reals | None, to_the_end: bool = False) -> None:
        """With twice the launches of the arm's last turn, or until `auto` ends by its own rule."""
        search, begun = self.search, time.perf_counter()
        search.drain()
        n_launches = _FIRST_NESTED_LAUNCHES << min(arm.turns, _MOST_DOUBLINGS)
        settings = Settings(
            max_launches=None if to_the_end else n_launches,
            seed=int(self.rng.integers(1 << 31)),
            threads=1,
            lookahead=1,
            tolerance=self.tolerance,
        )
        options = replace(self.options, without=(*self.options.without, *_NOT_NESTED), solutions=1)
        method = functools.partial(auto, options=options)
        clock = Clock(min(_NESTED_SHARE * search.clock.remaining(), search.launch_seconds), search.clock)
        with search.phase("nested searches"):
            found, n_solves = search_within(
                method, problem, start, settings, clock, search.chosen_solver, search.until_feasible
            )
        search.n_local_solves += n_solves
        estimate = n_solves * self.effort_of_solve + n_launches * _TREE_EFFORT * problem.has_integers
        self.charge(arm, estimate if search.repeatable else time.perf_counter() - begun)
        x = found.x[: self.problem.n_variables].copy()
        n_milestones = len(search.findings.history)
        self.elite.remember(search.offer(x))
        if len(search.findings.history) > n_milestones:
            self.note_progress()
        self.launch(arm, x, replace(self.solver(is_plain=True), firmness=None))


def search_sides(search: Search, options: AutoOptions) -> None:
    _SideSearch(search, options).run()
