"""The state of one search. A method proposes points and launches; this judges, records, and ends it."""

import contextlib
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.threads import openmp_threads, thread_count
from cc_core.support.types import Reals
from ccsolve.certify.accuracy import Polisher
from ccsolve.certify.infeasibility import Proof
from ccsolve.integer.rounding import RoundAndFix
from ccsolve.local.choice import default_solver, is_foreign
from ccsolve.local.imports import can_afford
from ccsolve.local.protocol import Solution, Solver, Task, drop_multipliers_if_fixed
from ccsolve.model.point import Point
from ccsolve.model.problem import Problem
from ccsolve.parallel.dispatch import Dispatcher, JobKind, PendingJob
from ccsolve.parallel.jobs import Job, LaunchJob
from ccsolve.presolve.propagation import rounded_bounds
from ccsolve.presolve.scales import Scales, Scaling, scaling_of
from ccsolve.results.result import Phase
from ccsolve.search.findings import Findings
from ccsolve.search.options import Settings
from ccsolve.search.progress import Progress

logger = logging.getLogger("ccsolve")
_GRACE, _GRACE_SHARE = 0.25, 0.1  # seconds past the time limit at most, and as a share of it
_TRIES_TO_HOLD = 50  # further points tried when the first feasible one leans on the tolerance
_TIME_TO_HOLD = 3  # and the time for them, as a multiple of the time to that point
_CERTIFYING_SECONDS, _CERTIFYING_SHARE = 0.05, 0.08  # a time, plus a share of the time so far


class SearchOver(Exception):
    """Unwinds a method from wherever it is. Its argument is the result's status."""


@dataclass(frozen=True)
class Outcome:
    """What came of a launch. A lost one ends where it began."""

    start: Reals
    point: Point
    solution: Solution
    improved: bool  # on the best point so far, by more than noise


class Search:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        *,
        until_feasible: bool,
        x0: Reals | None,
        suggested: Bounds | None,
        local_solver: Solver | None,
        executor: Executor | None,
        begun: float,
        within: Clock | None = None,
    ) -> None:
        self.problem, self.settings, self.begun = problem, settings, begun
        self.until_feasible, self.x0 = until_feasible, x0
        self.suggested, self.chosen_solver = suggested, local_solver
        self.bounds = rounded_bounds(problem, settings.tolerance)
        self.rng = np.random.default_rng(settings.seed)
        self.clock = Clock(math.inf if settings.time_limit is None else settings.time_limit - self.seconds, within)
        self.dispatcher = Dispatcher(problem, thread_count(settings.threads), executor, self.clock)
        # Unless time is the only budget, results are taken in order and a fixed number of launches late.
        self.repeatable = settings.max_launches is not None or settings.time_limit in (None, math.inf)
        self.window = settings.lookahead if self.repeatable else self.dispatcher.slots
        self.pending: deque[tuple[PendingJob, Callable[[Any], None]]] = deque()
        # Certifying outlasts the search's clock a little, for the points that the last launches bring.
        limit = math.inf if settings.time_limit is None else settings.time_limit
        clock = Clock(limit + min(_GRACE, _GRACE_SHARE * limit) - self.seconds, within)
        polisher = Polisher(problem, self.bounds, settings.tolerance, clock)
        self.findings = Findings(polisher, settings.max_optima, lambda: time.perf_counter() - begun)
        self.n_launches = self.n_local_solves = self.n_tries_to_hold = 0
        self.first_feasible_at = 0.0
        self.phases: dict[str, Phase] = {}
        self.notes: list[str] = []
        self.proof: Proof | None = None
        self.progress: Progress | None = None
        self.stop_reason = ""
        self.ipopt_options: dict[str, Any] = {}  # of a program written for Ipopt, for its launch from the user's start
        self._scaling_ahead: Future[Scaling] | None = None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.begun

    @property
    def best(self) -> Point:
        return self.findings.best

    @cached_property
    def scaling(self) -> Scaling:
        with self.phase("scaling"):
            return self._scaling_ahead.result() if self._scaling_ahead else scaling_of(self.problem)

    def scale_ahead(self) -> None:
        """On a large model, give the scaling to a spare thread while this one presolves."""
        if self.problem.functions and self.problem.is_large and thread_count(self.settings.threads) > 1:
            pool = ThreadPoolExecutor(1)
            self._scaling_ahead = pool.submit(scaling_of, self.problem)
            pool.shutdown(wait=False)

    @property
    def units(self) -> Reals:
        """The unit of each variable, for the sizes of boxes."""
        return self.scaling.preferred.variables

    @property
    def launch_seconds(self) -> float:
        """By default half the time limit, so that one hopeless launch cannot use it up."""
        limit = self.settings.launch_time_limit
        return (self.settings.time_limit or math.inf) / 2 if limit is None else limit

    @property
    def solver(self) -> Solver:
        """The user's choice, or the default."""
        if self.chosen_solver is None:
            self.chosen_solver, note = default_solver(self.problem, self.clock.remaining())
            self.note(note)
        return self.chosen_solver

    def can_use(self, module: str) -> bool:
        """Whether it is loaded, or there is time to load it."""
        return can_afford(module, self.clock.remaining())

    def note(self, sentence: str) -> None:
        """Something that the result's message should say."""
        if sentence and sentence not in self.notes:
            self.notes.append(sentence)
            logger.info("%s", sentence)

    def threads(self) -> int:
        """For a kernel that the method is about to run itself."""
        self.check()
        return openmp_threads(self.dispatcher.free_threads())

    @contextlib.contextmanager
    def phase(self, name: str) -> Iterator[None]:
        begun = time.perf_counter()
        try:
            yield
        finally:
            old = self.phases.get(name) or Phase(0, 0.0)
            self.phases[name] = Phase(old.calls + 1, old.seconds + time.perf_counter() - begun)

    def interrupt(self) -> None:
        self.stop_reason = "interrupted"
        self.clock.cancel()
        self.findings.polisher.clock.cancel()

    def stop(self, status: str) -> NoReturn:
        raise SearchOver(self.stop_reason or status)

    def check(self) -> None:
        if self.progress:
            self.progress.show(self.seconds, self.n_local_solves, self.best)
        if not self.clock.remaining():
            self.stop("time_limit")

    def check_goal(self) -> None:
        best, target = self.best, self.settings.target
        if self.stop_reason:
            self.stop(self.stop_reason)
        if best.feasible and self.until_feasible:
            self.n_tries_to_hold += 1
            self.first_feasible_at = self.first_feasible_at or self.seconds
            is_overdue = not self.repeatable and self.seconds > 0.2 + _TIME_TO_HOLD * self.first_feasible_at
            if best.holds or self.n_tries_to_hold > _TRIES_TO_HOLD or is_overdue:
                self.stop("feasible")
        if best.holds and target is not None and best.cost <= self.problem.sense * target:
            self.stop("target")
        if not self.until_feasible and self.findings.runs_away():
            self.stop("unbounded")

    def offer(self, x: Reals) -> Point:
        """A point that needs no launch. Integer variables are rounded."""
        point = self.findings.record(self.rounded(x))[0]
        self.check_goal()
        return point

    def rounded(self, x: Reals) -> Reals:
        x = self.bounds.clip(x)
        return np.where(self.problem.is_integer, np.rint(x) + 0.0, x) if self.problem.has_integers else x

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
        A batch is a solver that makes `count` launches. The batches under way share the threads, so that judging
        one's ends leaves none idle.
        """
        if self.n_launches_left <= 0:
            self.drain()  # a batch that ran out of time gives launches back
        if self.n_launches_left <= 0:
            self.stop("launch_limit")
        self.n_launches += count
        if solver is None:
            solver = RoundAndFix(self.solver) if self.problem.has_integers else self.solver
        if seconds is None or self.settings.launch_time_limit is not None:
            seconds = self.launch_seconds
        box, kind = bounds or self.bounds, self.kind_of(solver)
        threads = openmp_threads(max(1, self.dispatcher.threads // self.window)) if count > 1 else 1
        if is_alone := (is_urgent or self.n_launches == 1) and kind is JobKind.CORE and self.problem.is_large:
            self.drain()
            threads = self.threads()
        task = Task(
            x0=box.clip(x0),
            bounds=box,
            until_feasible=self.until_feasible,
            tolerance=self.settings.tolerance,
            scales=scales or self.scaling.preferred,
            threads=1 if self.dispatcher.executor else threads,
        )

        def finish(found: Solution | None) -> None:
            solution = found or Solution(task.x0, seconds=1.0, effort=1.0)
            self.n_local_solves += solution.n_solves
            self.n_launches -= max(0, count - max(1, solution.n_solves))  # for want of time
            self._budget_certifying()
            with self.phase("certifying"):
                point, improved = self._record(solution, bounds)
                for other in solution.others:
                    improved |= self._record(other, bounds)[1]
                self.findings.catch_up()
            if then:
                then(Outcome(task.x0, point, solution, improved))

        self.submit(LaunchJob(solver, task), kind, finish, seconds, waits=then is not None)
        if is_alone:
            self.drain()

    def _record(self, solution: Solution, bounds: Bounds | None) -> tuple[Point, bool]:
        solution = drop_multipliers_if_fixed(solution, self.problem, bounds) if bounds else solution
        converged = solution.converged and not self.until_feasible
        return self.findings.record(self.rounded(solution.x), converged, solution.multipliers, solution.hits)

    def _budget_certifying(self) -> None:
        """Against the clock, a run of small gains must not spend the time on verdicts that are soon outdated."""
        spent = self.phases.get("certifying", Phase(0, 0.0)).seconds
        self.findings.is_behind = not self.repeatable and spent > _CERTIFYING_SECONDS + _CERTIFYING_SHARE * self.seconds

    @property
    def n_launches_left(self) -> float:
        return math.inf if self.settings.max_launches is None else self.settings.max_launches - self.n_launches

    @staticmethod
    def kind_of(solver: Solver) -> JobKind:
        return (
            JobKind.FOREIGN
            if is_foreign(solver)
            else JobKind.CORE
            if getattr(solver, "in_core", False)
            else JobKind.LIBRARY
        )

    def submit(
        self, job: Job, kind: JobKind, then: Callable[[Any], None], seconds: float = math.inf, waits: bool = False
    ) -> None:
        """Start any job. `then` gets its answer, or None if it was lost; `waits` says that the method acts on it."""
        self.check()
        self.pending.append((self.dispatcher.start(job, kind, seconds), then))
        slots = self.dispatcher.slots
        while len(self.pending) >= (self.window if waits else 1 if slots == 1 else 3 * slots):
            self._retire()

    def map(self, jobs: list[Job], kind: JobKind) -> list[Any]:
        """The answers of jobs that run side by side; None for one that was lost."""
        answers: dict[int, Any] = {}
        for k, job in enumerate(jobs):
            self.submit(job, kind, lambda answer, k=k: answers.__setitem__(k, answer))  # type: ignore[misc]
        while len(answers) < len(jobs):
            self._retire()
        return [answers[k] for k in range(len(jobs))]

    def drain(self) -> None:
        while self.pending:
            self._retire()

    def _retire(self) -> None:
        with self.phase("local solves"):
            while not (
                ready := [entry for entry in list(self.pending)[: 1 if self.repeatable else None] if entry[0].ready()]
            ):
                wait(
                    [
                        pending_job.future
                        for pending_job, _ in self.pending
                        if pending_job.future and not pending_job.ready()
                    ],
                    0.1,
                    FIRST_COMPLETED,
                )
                if self.progress:
                    self.progress.show(self.seconds, self.n_local_solves, self.best)
            self.pending.remove(ready[0])
            answer = self.dispatcher.answer(ready[0][0])
        if answer is not None or self.clock.remaining():
            ready[0][1](answer)
        self.check_goal()
        self.check()

    def collect_stragglers(self) -> None:
        """When time is up or the user stops the search, record what the launches under way had reached."""
        while self.pending:
            pending_job, then = self.pending.popleft()
            if pending_job.future and (answer := pending_job.future.result()) is not None:
                with contextlib.suppress(SearchOver):
                    then(answer)
