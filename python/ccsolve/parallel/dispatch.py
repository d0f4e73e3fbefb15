"""Where each job runs: in the calling thread, in another thread, in a worker process, or on an executor.

The place never changes a job's answer, so it may be chosen by measured time.
"""

import enum
import logging
import time
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cc_core.support.clock import Clock
from ccsolve.local.choice import is_foreign
from ccsolve.local.ipopt import IpoptFailed
from ccsolve.local.protocol import Solver
from ccsolve.model.problem import Problem
from ccsolve.parallel.blas import blas_limit
from ccsolve.parallel.executor import ExecutorClient, n_slots
from ccsolve.parallel.jobs import Job, NotPicklable, PickledProblem, dumps, forget, is_model_error
from ccsolve.parallel.workers import JobLost, can_start_workers, n_idle_workers, run_in_worker

logger = logging.getLogger("ccsolve")

_WORTH_A_THREAD = 1e-3  # seconds a job
_WORTH_A_WORKER = 3e-3
_BEFORE_WORKERS = 0.3  # seconds of such jobs, since starting the workers costs more than that
_SIGNAL_SECONDS = 0.05  # the longest wait for a job, since on Windows Ctrl-C does not break into a wait


class JobKind(enum.Enum):
    CORE = "releases the GIL and watches its clock"
    LIBRARY = "holds the GIL, and can overrun on a large model"
    FOREIGN = "a user's own solver, which may do anything"


def kind_of(solver: Solver) -> JobKind:
    """Say which kind of job a launch of this solver is."""
    if is_foreign(solver):
        return JobKind.FOREIGN
    return JobKind.CORE if getattr(solver, "in_core", False) else JobKind.LIBRARY


class _Place(enum.Enum):
    HERE = "the calling thread"
    THREAD = "another thread"
    AWAY = "a worker, or the executor"


@dataclass(eq=False)
class PendingJob:
    """A job under way. With no future it waits until its answer is wanted, and then runs in the calling thread."""

    job: Job
    kind: JobKind
    seconds: float
    future: "Future[Any] | None" = None

    def ready(self) -> bool:
        return self.future is None or self.future.done()


class Dispatcher:
    def __init__(self, problem: Problem, threads: int, executor: Executor | None, clock: Clock) -> None:
        self.problem = problem
        self.threads = threads
        self.executor = executor
        self.clock = clock
        self.slots = n_slots(executor) if executor else threads
        self.losses: list[str] = []
        self.running: set[Future[Any]] = set()
        self.waiting: list[PendingJob] = []
        self.pool: ThreadPoolExecutor | None = None
        self.spent = dict.fromkeys(JobKind, 0.0)
        self.counts = dict.fromkeys(JobKind, 0)
        self.can_pickle = self.open = True
        self.has_workers = False
        blas_limit.enter()

    def close(self) -> None:
        self.clock.cancel()
        self.waiting.clear()
        if self.pool:
            self.pool.shutdown(cancel_futures=True)
        if self.open:
            self.open = False
            if "client" in vars(self):
                forget(self.pickled.name)
            blas_limit.leave()

    @cached_property
    def pickled(self) -> PickledProblem:
        return PickledProblem(self.problem)

    @cached_property
    def client(self) -> ExecutorClient:
        assert self.executor
        return ExecutorClient(self.executor, self.pickled)

    def free_threads(self) -> int:
        """Wait until the calling thread may work too, and say on how many threads."""
        while not self.executor:
            self.running = {future for future in self.running if not future.done()}
            if len(self.running) < self.threads:
                return self.threads - len(self.running)
            wait(self.running, _SIGNAL_SECONDS, FIRST_COMPLETED)
        return self.threads

    def _place(self, kind: JobKind) -> _Place:
        mean = self.spent[kind] / self.counts[kind] if self.counts[kind] else float(self.problem.is_large)
        away = bool(self.executor) or kind is JobKind.FOREIGN
        if kind is JobKind.LIBRARY and not away:
            pays = self.threads > 1 and mean > _WORTH_A_WORKER
            if pays and not self.has_workers:
                self.has_workers = self.spent[kind] > _BEFORE_WORKERS or n_idle_workers() >= self.threads
            away = self.problem.is_large or (pays and self.has_workers)
        if away and self.can_pickle and (self.executor or can_start_workers()):
            return _Place.AWAY
        return _Place.THREAD if kind is JobKind.CORE and self.slots > 1 and mean > _WORTH_A_THREAD else _Place.HERE

    def start(self, job: Job, kind: JobKind, seconds: float) -> PendingJob:
        is_serial = not self.problem.functions or self.problem.calls  # threads would take turns
        pending_job = PendingJob(job, JobKind.LIBRARY if kind is JobKind.CORE and is_serial else kind, seconds)
        self.waiting.append(pending_job)
        if (place := self._place(pending_job.kind)) is not _Place.HERE:
            self.pool = self.pool or ThreadPoolExecutor(self.slots, "ccsolve")
            for own in [own for own in self.waiting if own.kind is pending_job.kind]:  # the earlier ones go too
                self.waiting.remove(own)
                own.future = self.pool.submit(self._guarded, own.job, own.kind, own.seconds, place is _Place.AWAY)
                self.running = {own.future, *(other for other in self.running if not other.done())}
        return pending_job

    def answer(self, pending_job: PendingJob) -> Any:
        """Return the job's answer, or None if it was lost."""
        if pending_job.future:
            while not pending_job.future.done():
                wait([pending_job.future], _SIGNAL_SECONDS)
            return pending_job.future.result()
        self.waiting.remove(pending_job)
        self.free_threads()
        return self._guarded(pending_job.job, pending_job.kind, pending_job.seconds, False)

    def _guarded(self, job: Job, kind: JobKind, seconds: float, away: bool) -> Any:
        if not self.clock.remaining():
            return None
        begun = time.perf_counter()
        try:
            return self._run_away(job, kind, seconds) if away else self._run_here(job, kind, seconds)
        except Exception as error:
            if is_model_error(error) or not (
                kind is JobKind.FOREIGN or isinstance(error, JobLost | IpoptFailed | MemoryError | TimeoutError)
            ):
                raise
            if self.clock.remaining() and (kind is JobKind.FOREIGN or not isinstance(error, TimeoutError)):
                self.losses.append(str(error) if isinstance(error, JobLost) else f"{type(error).__name__}: {error}")
                logger.warning("a launch was lost: %s", self.losses[-1])
            return None
        finally:
            self.spent[kind] += time.perf_counter() - begun
            self.counts[kind] += 1

    def _run_here(self, job: Job, kind: JobKind, seconds: float) -> Any:
        if kind is not JobKind.CORE:
            blas_limit.apply()
        return job(self.problem, Clock(seconds, self.clock))

    def _run_away(self, job: Job, kind: JobKind, seconds: float) -> Any:
        try:
            if self.executor:
                try:
                    return self.client.run(dumps(job), seconds, self.clock)
                except (BrokenExecutor, CancelledError) as error:
                    logger.warning("the executor failed (%r), so this job runs here", error)
                    return self._run_here(job, kind, seconds)
            return run_in_worker(self.pickled, dumps(job), seconds, self.clock)
        except NotPicklable as error:
            logger.warning("jobs stay in this process, since one cannot be pickled: %s", error)
            self.can_pickle = False
            return self._run_here(job, kind, seconds)
