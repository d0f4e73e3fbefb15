"""Runs a search's jobs, and takes their answers in a repeatable order."""

import contextlib
import functools
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any

from cc_core.support.threads import openmp_threads
from ccsolve.parallel.dispatch import Dispatcher, JobKind, PendingJob
from ccsolve.parallel.jobs import Job
from ccsolve.search.budget import SearchOver
from ccsolve.search.goal import Goal
from ccsolve.support.progress import Progress

_QUEUED_PER_SLOT = 3  # jobs whose answers the method does not wait for; with fewer, a slot is sometimes idle
_POLL_SECONDS = 0.1  # between updates of the progress bar


class Launcher:
    """A queue of jobs. After each answer it checks the goal and the clock."""

    def __init__(self, dispatcher: Dispatcher, goal: Goal, progress: Progress | None) -> None:
        self.dispatcher = dispatcher
        self.goal = goal
        self.budget = goal.budget
        self.progress = progress
        # A repeatable search takes its answers in order, and a fixed number of launches late.
        self.window = self.budget.settings.lookahead if self.budget.is_repeatable else dispatcher.slots
        self.pending: deque[tuple[PendingJob, Callable[[Any], None]]] = deque()

    def check(self) -> None:
        """Stop if the time is up. Long steps of a method call this."""
        self._show_progress()
        self.budget.check()

    def free_threads(self) -> int:
        """Wait for a thread, and say how many a kernel that runs here may use."""
        self.check()
        return openmp_threads(self.dispatcher.free_threads())

    def submit(
        self, job: Job, kind: JobKind, then: Callable[[Any], None], seconds: float = math.inf, waits: bool = False
    ) -> None:
        """Start a job. `then` gets its answer, or None if it was lost; `waits` says that the method acts on it."""
        self.check()
        self.pending.append((self.dispatcher.start(job, kind, seconds), then))
        slots = self.dispatcher.slots
        longest_queue = self.window if waits else 1 if slots == 1 else _QUEUED_PER_SLOT * slots
        while len(self.pending) >= longest_queue:
            self._take_answer()

    def map(self, jobs: list[Job], kind: JobKind) -> list[Any]:
        """Run jobs side by side and return their answers, with None for one that was lost."""
        answers: dict[int, Any] = {}
        for k, job in enumerate(jobs):
            self.submit(job, kind, functools.partial(answers.__setitem__, k))
        while len(answers) < len(jobs):
            self._take_answer()
        return [answers[k] for k in range(len(jobs))]

    def drain(self) -> None:
        """Wait for every job under way."""
        while self.pending:
            self._take_answer()

    def collect_stragglers(self) -> None:
        """Record what the launches under way had reached when the time ran out or the user stopped them."""
        while self.pending:
            job, then = self.pending.popleft()
            if job.future and (answer := job.future.result()) is not None:
                with contextlib.suppress(SearchOver):
                    then(answer)

    def close(self) -> None:
        self.dispatcher.close()
        self.pending.clear()
        if self.progress:
            self.progress.close()

    def _show_progress(self) -> None:
        if self.progress:
            best = self.goal.findings.best
            found = f"best {best.objective:.8g}" if best.feasible else f"least violation {best.violation:.2g}"
            self.progress.show(self.budget.seconds, f"{self.budget.n_local_solves} solves, {found}")

    def _next_ready(self) -> tuple[PendingJob, Callable[[Any], None]]:
        while True:
            candidates = [self.pending[0]] if self.budget.is_repeatable else self.pending
            for entry in candidates:
                if entry[0].ready():
                    self.pending.remove(entry)
                    return entry
            wait([job.future for job, _ in candidates if job.future], _POLL_SECONDS, FIRST_COMPLETED)
            self._show_progress()

    def _take_answer(self) -> None:
        with self.budget.phase("local solves"):
            job, then = self._next_ready()
            answer = self.dispatcher.answer(job)
        if answer is not None or self.budget.clock.remaining():
            then(answer)
        self.goal.check()
        self.check()
