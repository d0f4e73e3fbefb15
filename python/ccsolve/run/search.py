"""The state of one search. A method proposes points and launches; this judges, records, and ends it."""

import contextlib
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from cc_core._clock import Clock
from cc_core._threads import openmp_threads, thread_count
from cc_core._types import Reals
from ccsolve.local.choice import default_solver, is_foreign
from ccsolve.local.protocol import Launch, LocalSolution, LocalSolver, for_whole_model
from ccsolve.local.rounding import RoundAndFix
from ccsolve.model.model import Model
from ccsolve.model.point import Point, improves, judge
from ccsolve.model.presolve import Proof, may_be_unbounded, whole_bounds
from ccsolve.run.dispatch import Dispatcher, Kind, Ticket
from ccsolve.run.jobs import Job, LaunchJob
from ccsolve.run.optima import Optima
from ccsolve.run.options import Settings
from ccsolve.run.progress import Progress
from ccsolve.run.result import Milestone, Optimum, Phase
from ccsolve.starts.box import Box, origin

logger = logging.getLogger("ccsolve")
UNBOUNDED = -1e20


class SearchOver(Exception):
    """Unwinds a method from wherever it is. Its argument is the result's status."""


@dataclass(frozen=True)
class Outcome:
    """What came of a launch. A lost one ends where it began."""

    start: Reals
    point: Point
    solution: LocalSolution
    optimum: Optimum | None  # the stored optimum that it reached
    improved: bool  # on the best point so far, by more than noise


class Search:
    def __init__(
        self,
        model: Model,
        settings: Settings,
        *,
        until_feasible: bool,
        x0: Reals | None,
        suggested: Box | None,
        local_solver: LocalSolver | None,
        executor: Executor | None,
        begun: float,
        within: Clock | None = None,
    ) -> None:
        self.model, self.settings, self.until_feasible, self.x0, self.begun = model, settings, until_feasible, x0, begun
        self.suggested, self.chosen_solver = suggested, local_solver
        self.bounds = Box(*whole_bounds(model, settings.tolerance))
        self.rng = np.random.default_rng(settings.seed)
        self.clock = Clock(math.inf if settings.time_limit is None else settings.time_limit - self.seconds, within)
        self.dispatcher = Dispatcher(model, thread_count(settings.threads), executor, self.clock)
        # Unless time is the only budget, results are taken in order and a fixed number of launches late.
        self.repeatable = settings.max_launches is not None or settings.time_limit in (None, math.inf)
        self.window = settings.lookahead if self.repeatable else self.dispatcher.slots
        self.pending: deque[tuple[Ticket, Callable[[Any], None]]] = deque()
        self.best = Point(origin(self.bounds), math.inf, math.nan, math.inf, False)
        self.optima = Optima(settings.max_optima)
        self.n_launches = self.n_local_solves = 0
        self.phases: dict[str, Phase] = {}
        self.history: list[Milestone] = []
        self.notes: list[str] = []
        self.proof: Proof | None = None
        self.on_improvement: Callable[[], None] = lambda: None
        self.progress: Progress | None = None
        self.stop_reason = ""

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.begun

    @property
    def launch_seconds(self) -> float:
        """By default half the time limit, so that one hopeless launch cannot use it up."""
        limit = self.settings.launch_time_limit
        return (self.settings.time_limit or math.inf) / 2 if limit is None else limit

    @property
    def solver(self) -> LocalSolver:
        """The user's choice, or the default."""
        if self.chosen_solver is None:
            self.chosen_solver, note = default_solver(self.model)
            self.note(note)
        return self.chosen_solver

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

    def stop(self, status: str) -> NoReturn:
        raise SearchOver(self.stop_reason or status)

    def check(self) -> None:
        if self.progress:
            self.progress.show(self.seconds, self.n_local_solves, self.best)
        if not self.clock.remaining():
            self.stop("time_limit")

    def record(self, x: Reals, solution: LocalSolution | None = None) -> tuple[Point, Optimum | None, bool]:
        """Judge a point and keep what is worth keeping, without ever ending the search."""
        point, old = judge(self.model, x, self.settings.tolerance), self.best
        optimum = None
        if solution and solution.converged and point.feasible and point.cost < math.inf:
            optimum = self.optima.add(point, solution.multipliers)
        if not (point.rank < old.rank or (not self.history and np.isfinite(x).all())):
            return point, optimum, False
        self.best = point
        improved = (
            improves(point.cost, old.cost) if old.feasible else point.feasible or point.violation < 0.9 * old.violation
        )
        if improved or not self.history:
            self.history.append(Milestone(self.seconds, point.violation, point.objective))
            logger.info("%.3f s: objective %.10g, violation %.3g", self.seconds, point.objective, point.violation)
        if not old.feasible or improves(point.cost, old.cost, 1e-9):
            self.on_improvement()
        return point, optimum, improved

    def check_goal(self) -> None:
        best, target = self.best, self.settings.target
        if self.stop_reason:
            self.stop(self.stop_reason)
        if best.feasible and self.until_feasible:
            self.stop("feasible")
        if best.feasible and target is not None and best.cost <= self.model._sense * target:
            self.stop("target")
        if best.feasible and best.cost < UNBOUNDED and may_be_unbounded(self.model, best.x):
            self.stop("unbounded")

    def offer(self, x: Reals) -> Point:
        """A point that needs no launch. Integer variables are rounded."""
        point = self.record(self.rounded(x))[0]
        self.check_goal()
        return point

    def rounded(self, x: Reals) -> Reals:
        x = self.bounds.clip(x)
        return np.where(self.model.is_integer, np.rint(x) + 0.0, x) if self.model._has_integers else x

    def launch(
        self,
        x0: Reals,
        then: Callable[[Outcome], None] | None = None,
        *,
        solver: LocalSolver | None = None,
        bounds: Box | None = None,
        seconds: float | None = None,
    ) -> None:
        """Start a local solve; `then` sees its outcome, perhaps some launches later.

        Without a `solver`, the search's own is used: with integers relaxed, then rounded and fixed.
        """
        if self.n_launches == self.settings.max_launches:
            self.drain()
            self.stop("launch_limit")
        self.n_launches += 1
        if solver is None:
            solver = RoundAndFix(self.solver) if self.model._has_integers else self.solver
        if seconds is None or self.settings.launch_time_limit is not None:
            seconds = self.launch_seconds
        box = bounds or self.bounds
        launch = Launch(
            x0=box.clip(x0),
            lower=box.lower,
            upper=box.upper,
            until_feasible=self.until_feasible,
            tolerance=self.settings.tolerance,
        )

        def finish(found: LocalSolution | None) -> None:
            solution = found or LocalSolution(launch.x0, _seconds=1.0, _effort=1.0)
            solution = for_whole_model(solution, self.model, *box) if bounds else solution
            self.n_local_solves += solution._n_solves
            point, optimum, improved = self.record(self.rounded(solution.x), solution)
            if then:
                then(Outcome(launch.x0, point, solution, optimum, improved))

        self.submit(LaunchJob(solver, launch), self.kind_of(solver), finish, seconds, waits=then is not None)

    @staticmethod
    def kind_of(solver: LocalSolver) -> Kind:
        return Kind.FOREIGN if is_foreign(solver) else Kind.CORE if getattr(solver, "_in_core", False) else Kind.LIBRARY

    def submit(
        self, job: Job, kind: Kind, then: Callable[[Any], None], seconds: float = math.inf, waits: bool = False
    ) -> None:
        """Start any job. `then` gets its answer, or None if it was lost; `waits` says that the method acts on it."""
        self.check()
        self.pending.append((self.dispatcher.start(job, kind, seconds), then))
        slots = self.dispatcher.slots
        while len(self.pending) >= (self.window if waits else 1 if slots == 1 else 3 * slots):
            self._retire()

    def map(self, jobs: list[Job], kind: Kind) -> list[Any]:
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
                    [ticket.future for ticket, _ in self.pending if ticket.future and not ticket.ready()],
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
            ticket, then = self.pending.popleft()
            if ticket.future and (answer := ticket.future.result()) is not None:
                with contextlib.suppress(SearchOver):
                    then(answer)
