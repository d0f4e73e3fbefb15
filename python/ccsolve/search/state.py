"""One search as a method sees it. The method proposes points and launches, and this has them run and judged."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.threads import openmp_threads, thread_count
from cc_core.support.types import Reals
from ccsolve.certify.accuracy import Polisher
from ccsolve.disjunctive.solver import OnSides
from ccsolve.integer.rounding import RoundAndFix
from ccsolve.local import effort
from ccsolve.local.choice import default_solver
from ccsolve.local.fill import Fill
from ccsolve.local.protocol import Solution, Solver, Task, drop_multipliers_if_fixed
from ccsolve.model.point import Point
from ccsolve.model.problem import Problem
from ccsolve.parallel.dispatch import Dispatcher, JobKind, kind_of
from ccsolve.parallel.jobs import LaunchJob
from ccsolve.presolve.propagation import rounded_bounds
from ccsolve.presolve.scales import Scales, Scaling, scaling_of
from ccsolve.results.optima import Optima
from ccsolve.search.budget import Budget
from ccsolve.search.findings import Findings
from ccsolve.search.goal import Goal
from ccsolve.search.launcher import Launcher
from ccsolve.search.settings import Settings
from ccsolve.support.progress import Progress

_LOST_SECONDS = 1.0  # what a lost launch is charged, so that whatever lost it is not tried again soon


@dataclass(frozen=True)
class Outcome:
    """What came of a launch. A lost one ends where it began."""

    start: Reals
    point: Point
    solution: Solution
    improved: bool  # on the best point so far, by more than noise
    effort: float


@dataclass(eq=False)
class Search:
    """What the user asked for, with the budget, the findings and the launcher that serve it."""

    problem: Problem
    settings: Settings
    _: KW_ONLY
    until_feasible: bool = False
    x0: Reals | None = None
    suggested: Bounds | None = None  # the user's box for start points
    chosen_solver: Solver | None = None  # the user's local solver
    ipopt_options: Mapping[str, Any] = field(default_factory=dict)  # for Ipopt's launch from the user's start
    executor: Executor | None = None
    progress: Progress | None = None
    begun: float = field(default_factory=time.perf_counter)
    within: Clock | None = None  # of a larger search
    make_store: Callable[["Search"], Optima] | None = None  # for a method that lists more than the best few optima

    def __post_init__(self) -> None:
        problem, settings = self.problem, self.settings
        self.bounds = rounded_bounds(problem, settings.tolerance)
        self.rng = np.random.default_rng(settings.seed)
        self.budget = Budget(settings, self.begun, self.within)
        self.clock = self.budget.clock
        self.fill = Fill(problem, self.until_feasible, settings.time_limit, self.clock)
        polisher = Polisher(problem, self.bounds, settings.tolerance, self.budget.certifying_clock, self.fill)
        self.findings = Findings(polisher, self.budget)
        if self.make_store:
            self.findings.list_in(self.make_store(self))
        self.goal = Goal(self.budget, self.findings, self.until_feasible)
        dispatcher = Dispatcher(problem, thread_count(settings.threads), self.executor, self.clock)
        self.launcher = Launcher(dispatcher, self.goal, self.progress)
        self._scaling_ahead = None
        if problem.functions and problem.is_large and dispatcher.threads > 1 and not self.fill.is_huge:
            pool = ThreadPoolExecutor(1)  # a spare thread scales while this one presolves
            self._scaling_ahead = pool.submit(scaling_of, problem)
            pool.shutdown(wait=False)

    @property
    def best(self) -> Point:
        return self.findings.best

    @cached_property
    def scaling(self) -> Scaling:
        with self.budget.phase("scaling"):
            return self._scaling_ahead.result() if self._scaling_ahead else scaling_of(self.problem)

    @property
    def units(self) -> Reals:
        """Return the unit of each variable, for the sizes of boxes."""
        return self.scaling.preferred.variables

    @cached_property
    def smooth_solver(self) -> Solver:
        """Return the user's local solver or the default one, neither of which knows of integers or disjunctions."""
        if self.chosen_solver:
            return self.chosen_solver
        solver, note = default_solver(self.problem)
        self.findings.note(note)
        return solver

    @property
    def solver(self) -> Solver:
        """Return that solver, made to honour the model's disjunctions."""
        return OnSides(self.smooth_solver) if self.problem.disjunctions else self.smooth_solver

    def resume_from(self, x: Reals, n_local_solves: int) -> None:
        """Go on from an earlier search, with a new random stream so that its launches are not repeated."""
        self.budget.spend(local_solves=n_local_solves)
        self.rng = np.random.default_rng([self.settings.seed, 1 + abs(n_local_solves)])
        if np.isfinite(x).all():
            self.x0 = x

    def rounded(self, x: Reals) -> Reals:
        x = self.bounds.clip(x)
        return np.where(self.problem.is_integer, np.rint(x) + 0.0, x) if self.problem.has_integers else x

    def offer(self, x: Reals) -> Point:
        """Record a point that needs no launch. Integer variables are rounded."""
        point = self.findings.record(self.rounded(x))[0]
        self.goal.check()
        return point

    def launch(
        self,
        x0: Reals,
        then: Callable[[Outcome], None] | None = None,
        *,
        solver: Solver | None = None,
        bounds: Bounds | None = None,
        seconds: float | None = None,
        scales: Scales | None = None,
        is_urgent: bool = False,
        count: int = 1,
    ) -> None:
        """Start a local solve; `then` sees its outcome, perhaps some launches later.

        Without a `solver`, the search's own is used: with integers relaxed, then rounded and fixed.
        On a large model the first launch, and one that `is_urgent`, runs alone with all the threads.
        A batch is a solver that makes `count` launches.
        """
        budget, launcher = self.budget, self.launcher
        if budget.n_launches_left <= 0:
            launcher.drain()  # a batch that ran out of time gives launches back
        if budget.n_launches_left <= 0:
            budget.stop("launch_limit")
        budget.spend(launches=count)
        solver = solver or (RoundAndFix(self.solver) if self.problem.has_integers else self.solver)
        if seconds is None or self.settings.launch_time_limit is not None:
            seconds = budget.launch_seconds
        elif self.goal.further_check:  # it is made only between launches, so none may be long
            seconds = min(seconds, budget.launch_seconds)
        kind = kind_of(solver)
        # The batches under way share the threads, so that judging one's ends leaves none idle.
        threads = openmp_threads(max(1, launcher.dispatcher.threads // launcher.window)) if count > 1 else 1
        is_alone = (is_urgent or budget.n_launches == 1) and kind is JobKind.CORE and self.problem.is_large
        if is_alone:
            launcher.drain()
            threads = launcher.free_threads()
        box = bounds or self.bounds
        task = Task(
            x0=box.clip(x0),
            bounds=box,
            until_feasible=self.until_feasible,
            tolerance=self.settings.tolerance,
            scales=scales or self.scaling.preferred,
            threads=1 if self.executor else threads,
        )

        def finish(found: Solution | None) -> None:
            solution = found or Solution(task.x0, seconds=_LOST_SECONDS, effort=_LOST_SECONDS)
            spent = effort.of_launch(self.problem, solution, kind is JobKind.CORE, budget.is_repeatable)
            n_not_made = max(0, count - max(1, solution.n_solves))  # for want of time
            budget.spend(launches=-n_not_made, local_solves=solution.n_solves, effort=spent)
            point, improved = self._record(solution, bounds)
            if then:
                then(Outcome(task.x0, point, solution, improved, spent))

        launcher.submit(LaunchJob(solver, task), kind, finish, seconds, waits=then is not None)
        if is_alone:
            launcher.drain()

    def _record(self, solution: Solution, bounds: Bounds | None) -> tuple[Point, bool]:
        """Judge all the ends of a launch. Return its own, and whether any of them improved on the best."""
        records = []
        with self.budget.phase("certifying"):
            for end in solution, *solution.others:
                end = drop_multipliers_if_fixed(end, self.problem, bounds) if bounds else end
                # With no objective any feasible end is a solution, though Gauss-Newton never claims an optimum.
                is_claimed = end.converged or (self.chosen_solver is not None and not self.problem.has_objective)
                converged = is_claimed and not self.until_feasible
                records.append(self.findings.record(self.rounded(end.x), converged, end.multipliers, end.hits))
            self.findings.catch_up()
        return records[0][0], any(improved for _, improved in records)
