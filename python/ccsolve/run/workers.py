"""Worker processes that outlive a search. Each has an executor of its own, so losing one costs one job."""

import contextlib
import importlib
import math
import os
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, wait
from typing import Any

from cc_core._clock import Clock
from ccsolve.run.jobs import ModelMissing, Parcel, run_remotely

GRACE = 0.25  # seconds that a job may run past its limit
_IDLE_SECONDS = 60
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")


class JobLost(Exception):
    """The job's process died, or was ended for overrunning."""


def _prepare(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal sends it to the whole group; the parent decides

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    with contextlib.suppress(ImportError):
        importlib.import_module("cyipopt")


class _Worker:
    def __init__(self) -> None:
        from loky import ProcessPoolExecutor

        self.owner, self.holds = os.getpid(), ""
        self.executor = ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, initializer=_prepare, initargs=(self.owner,), env=_ONE_THREAD
        )

    def call(self, clock: Clock, seconds: float, function: Any, *arguments: Any) -> Any:
        try:
            future = self.executor.submit(function, *arguments)
            limit, late = Clock(seconds, clock), None
            while not wait([future], 0.02).done:
                if not limit.remaining():
                    late = late or Clock(0 if clock.cancelled else GRACE)
                    if not late.remaining():
                        raise JobLost("it overran its time limit")
            return future.result()
        except BrokenExecutor:
            raise JobLost("its process died") from None

    def kill(self) -> None:
        # loky's own kill_workers needs psutil or pgrep, and would leave the job's future to raise later.
        for pid in list(self.executor._processes or ()):
            with contextlib.suppress(OSError):
                os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        self.executor.shutdown(wait=True)


_idle: list[_Worker] = []


def _borrow() -> _Worker:
    with contextlib.suppress(IndexError):
        while (worker := _idle.pop()).owner != os.getpid():  # inherited through a fork
            _inherited.append(worker)
        return worker
    return _Worker()


_inherited: list[_Worker] = []  # kept, since their finalisers would act on the parent's workers


def can_start_workers() -> bool:
    import multiprocessing

    return not multiprocessing.current_process().daemon


def run_in_worker(parcel: Parcel, job_data: bytes, seconds: float, clock: Clock) -> Any:
    """Blocks until the job is done. Starting a process counts against `clock`, but not against `seconds`."""
    worker = _borrow()
    try:
        try:
            worker.call(clock, math.inf, int)
        except JobLost:  # it died while idle, which is no fault of this job
            worker.kill()
            if not clock.remaining():
                raise
            worker = _Worker()
            worker.call(clock, math.inf, int)
        timing = seconds, time.time() + clock.remaining()
        if worker.holds == parcel.name:
            with contextlib.suppress(ModelMissing):
                return worker.call(clock, seconds, run_remotely, parcel.name, None, job_data, *timing)
        worker.holds = parcel.name
        return worker.call(clock, seconds, run_remotely, parcel.name, parcel.data, job_data, *timing)
    except JobLost:
        worker.kill()
        worker.owner = 0
        raise
    finally:
        if worker.owner:
            _idle.append(worker)


def stop_idle_workers() -> None:
    with contextlib.suppress(IndexError):
        while True:
            worker = _idle.pop()
            worker.kill() if worker.owner == os.getpid() else _inherited.append(worker)
