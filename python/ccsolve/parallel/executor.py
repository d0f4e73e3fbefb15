"""Jobs on a user's `concurrent.futures.Executor`."""

import contextlib
import os
import threading
from concurrent.futures import BrokenExecutor, CancelledError, Executor, wait
from typing import Any

from cc_core.support.clock import Clock
from ccsolve.parallel.jobs import PickledProblem, ProblemMissing, run_remotely
from ccsolve.parallel.workers import GRACE, JobLost

_START_SECONDS = 2.0  # added to a launch's limit where its worker may first have to start


def as_executor(given: Any) -> Executor | None:
    """Return a true executor. A Dask `Client` has futures of its own kind, and gives one on request."""
    return given.get_executor(pure=False) if hasattr(given, "get_executor") else given


def _dask_client(executor: Executor) -> Any:
    return getattr(executor, "_client", None) if type(executor).__module__.startswith("distributed") else None


def n_slots(executor: Executor) -> int:
    client = _dask_client(executor)
    return max(1, sum(client.nthreads().values()) if client else getattr(executor, "_max_workers", os.cpu_count() or 1))


class ExecutorClient:
    """Dask is handed the model as a task's result, which it copies to a worker once and can make again if
    that worker dies. On any other executor a worker that lacks the model asks, and is sent it.
    """

    def __init__(self, executor: Executor, pickled: PickledProblem) -> None:
        self.executor = executor
        self.pickled = pickled
        self.lock = threading.Lock()
        self.client = _dask_client(executor)
        self.shared = None
        self.n_calls = 0

    def _submit(self, problem_data: bytes | None, job_data: bytes, seconds: float) -> Any:
        if not self.client:
            return self.executor.submit(run_remotely, self.pickled.name, problem_data, job_data, seconds)
        with self.lock:
            if self.shared is None:
                self.shared = self.client.submit(bytes, self.pickled.data, key=f"ccsolve-model-{self.pickled.name}")
        return self.executor.submit(run_remotely, self.pickled.name, self.shared, job_data, seconds)

    def _call(self, problem_data: bytes | None, job_data: bytes, seconds: float, clock: Clock) -> Any:
        """Run a job on the executor. That cannot end a job that overruns, so such a job is left to itself."""
        future = self._submit(problem_data, job_data, min(seconds, clock.remaining()))
        self.n_calls = self.n_calls + 1
        may_be_cold = self.client or (problem_data is None and self.n_calls <= 2 * n_slots(self.executor))
        limit = None
        late = None
        while not wait([future], 0.02).done:
            if limit is None and (self.client or future.running()):  # Dask does not say when a job begins
                limit = Clock(seconds + (_START_SECONDS if may_be_cold else 0), clock)
            if not (limit or clock).remaining():
                late = late or Clock(0 if clock.cancelled else GRACE)
                if not late.remaining():
                    future.cancel()
                    raise JobLost("it overran its time limit")
        return future.result()

    def run(self, job_data: bytes, seconds: float, clock: Clock) -> Any:
        try:
            with contextlib.suppress(ProblemMissing):
                return self._call(None, job_data, seconds, clock)
            return self._call(self.pickled.data, job_data, seconds, clock)
        except (BrokenExecutor, CancelledError):
            raise
        except Exception as error:
            if type(error).__name__ == "KilledWorker":  # Dask has already tried it on several workers
                raise JobLost("its process died") from None
            raise
