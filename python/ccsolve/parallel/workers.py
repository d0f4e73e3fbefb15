"""Worker processes that outlive a search. Each has a pipe of its own, so losing one costs one job.

loky starts them, which needs no `__main__` guard. Its executor is not used: its threads and queues cost 2 ms a call.
"""

import contextlib
import importlib
import math
import os
import pickle
import signal
import sys
import threading
import time
import traceback
import weakref
from typing import Any

from cc_core.support.clock import Clock
from cc_core.support.system import KEYBOARD_SIGNALS, after_fork, kill_process, wait_for_parent
from ccsolve.local.ipopt import import_cyipopt
from ccsolve.model.sources.callables import mark_as_model_error
from ccsolve.parallel.jobs import PickledProblem, ProblemMissing, dumps, is_model_error, run_remotely

GRACE = 0.25  # seconds that a job may run past its limit
_IDLE_SECONDS = 60
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class JobLost(Exception):
    """The job's process died, or was ended for overrunning."""


class _WorkerTraceback(Exception):
    """Where in the worker an exception was raised."""


def _reply(request: tuple[Any, ...]) -> bytes:
    try:
        return dumps((run_remotely(*request), None))
    except BaseException as error:
        trace = traceback.format_exc()
        if isinstance(error, Exception):  # a solver's sys.exit must not end the host
            with contextlib.suppress(Exception):  # not every exception can be rebuilt from its arguments
                pickle.loads(data := dumps((error, trace)))
                return data
        stand_in = RuntimeError(f"{type(error).__name__}: {error}")
        return dumps((mark_as_model_error(stand_in) if is_model_error(error) else stand_in, trace))


def _send_and_await_job(pipe: Any, reply: bytes) -> bool:
    """Send a reply and wait for a job. An idle worker ends in good order when its parent exits."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # first, since the parent may exit as soon as it has the reply
    try:
        pipe.send_bytes(reply)
        return pipe.poll(_IDLE_SECONDS + 5)  # the parent gives a worker up first, so no job arrives as it exits
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _serve(pipe: Any, parent: int) -> None:
    import multiprocessing

    for number in KEYBOARD_SIGNALS:  # a terminal sends them to the whole group; the parent decides
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    multiprocessing.current_process().daemon = False  # a user's solver may start processes

    def follow_parent() -> None:
        wait_for_parent(parent)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    with contextlib.suppress(ImportError):
        import_cyipopt()
    for name in "scipy.sparse", "highspy":  # an import cannot be interrupted, so no job should have to make one
        importlib.import_module(name)
    with contextlib.suppress(EOFError, OSError):
        reply = dumps((None, None))
        while _send_and_await_job(pipe, reply):
            reply = _reply(pipe.recv())
            for stream in filter(None, (sys.stdout, sys.stderr)):  # it may be killed while idle
                stream.flush()


class _Worker:
    def __init__(self) -> None:
        from loky.backend import get_context

        context = get_context("loky")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, os.getpid()), daemon=True, env=_ONE_THREAD)
        self.started = False
        self.holds = ""
        self.last_used = time.monotonic()
        _everyone.add(self)
        with far_end:
            self.process.start()

    def is_usable(self) -> bool:
        return time.monotonic() - self.last_used < _IDLE_SECONDS and self.process.is_alive()

    def exchange(self, request: tuple[Any, ...] | None, seconds: float, clock: Clock) -> tuple[Any, str | None]:
        """Send a job and return the reply: an answer, or an exception and its traceback."""
        try:
            if request:
                self.pipe.send(request)
            limit = Clock(seconds, clock)
            late = None
            while not self.pipe.poll(0.05):
                if not self.process.is_alive():  # a child of its own may hold the pipe open
                    raise EOFError
                if not limit.remaining():
                    late = late or Clock(0 if clock.cancelled else GRACE)
                    if not late.remaining():
                        raise JobLost("it overran its time limit")
            return self.pipe.recv()
        except (EOFError, OSError):
            raise JobLost("its process died") from None

    def run(self, pickled: PickledProblem, job_data: bytes, seconds: float, clock: Clock) -> tuple[Any, str | None]:
        if not self.started:
            self.exchange(None, math.inf, clock)
            self.started = True
        job = job_data, seconds, time.time() + clock.remaining()
        if self.holds == pickled.name:
            reply = self.exchange((pickled.name, None, *job), seconds, clock)
            if not isinstance(reply[0], ProblemMissing):
                return reply
        self.holds = pickled.name
        return self.exchange((pickled.name, pickled.data, *job), seconds, clock)

    def kill(self) -> None:
        if self.process.is_alive():
            with contextlib.suppress(OSError):
                kill_process(self.process.pid)
        self.process.join()
        self.pipe.close()


_everyone: weakref.WeakSet[_Worker] = weakref.WeakSet()
_idle: list[_Worker] = []


def _borrow() -> _Worker:
    with contextlib.suppress(IndexError):
        while not (worker := _idle.pop()).is_usable():
            worker.kill()
        return worker
    return _Worker()


def _disown() -> None:
    """Forget the parent's workers in a forked child, which must neither use them nor end them at exit."""
    for worker in list(_everyone):
        sys.modules["multiprocessing.process"]._children.discard(worker.process)
    _idle.clear()


after_fork(_disown)


def can_start_workers() -> bool:
    import multiprocessing

    return not multiprocessing.current_process().daemon


def n_idle_workers() -> int:
    return sum(worker.is_usable() for worker in _idle[:])


def run_in_worker(pickled: PickledProblem, job_data: bytes, seconds: float, clock: Clock) -> Any:
    """Blocks until the job is done. Starting a process counts against `clock`, but not against `seconds`."""
    worker = _borrow()
    try:
        answer, trace = worker.run(pickled, job_data, seconds, clock)
    except BaseException:
        worker.kill()
        raise
    worker.last_used = time.monotonic()
    _idle.append(worker)
    if trace:
        raise answer from _WorkerTraceback(trace)
    return answer


def stop_idle_workers() -> None:
    with contextlib.suppress(IndexError):
        while True:
            _idle.pop().kill()
