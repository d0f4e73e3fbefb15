"""Worker processes that outlive a search. Each has an executor of its own, so losing one costs one job."""

import contextlib
import importlib
import math
import os
import signal
import sys
import threading
import time
import weakref
from concurrent.futures import BrokenExecutor, wait
from typing import Any

from cc_core._clock import Clock
from ccsolve.run.jobs import ModelMissing, Parcel, run_remotely

GRACE = 0.25  # seconds that a job may run past its limit
_IDLE_SECONDS = 60
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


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

        self.alive, self.holds = True, ""
        _everyone.add(self)
        self.executor = ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, initializer=_prepare, initargs=(os.getpid(),), env=_ONE_THREAD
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
        self.alive = False
        # loky's own kill_workers needs psutil or pgrep, and would leave the job's future to raise later.
        for pid in list(self.executor._processes or ()):
            with contextlib.suppress(OSError):
                os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        self.executor.shutdown(wait=True)


_everyone: weakref.WeakSet[_Worker] = weakref.WeakSet()
_idle: list[_Worker] = []
_inherited: list[_Worker] = []


def _borrow() -> _Worker:
    with contextlib.suppress(IndexError):
        return _idle.pop()
    return _Worker()


def _disown() -> None:
    """In a forked child, the parent's workers must be neither used, nor finalised, nor joined at exit."""
    _inherited.extend(_everyone)
    _idle.clear()
    for worker in _inherited:
        sys.modules["multiprocessing.process"]._children.difference_update((worker.executor._processes or {}).values())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown)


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
        raise
    finally:
        if worker.alive:
            _idle.append(worker)


def stop_idle_workers() -> None:
    with contextlib.suppress(IndexError):
        while True:
            _idle.pop().kill()
