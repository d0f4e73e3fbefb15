"""Jobs, and how one reaches another process together with its model."""

import hashlib
import math
import pickle
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from cc_core.support.clock import Clock
from ccsolve.local.protocol import Solution, Solver, Task
from ccsolve.model.problem import Problem

Job = Callable[[Problem, Clock], Any]
_PROBLEMS_KEPT = 4


class ProblemMissing(Exception):
    """The worker does not hold the job's model."""


class NotPicklable(Exception):
    """The job or its model does not survive pickling."""


@dataclass(frozen=True)
class LaunchJob:
    solver: Solver
    task: Task

    def __call__(self, problem: Problem, clock: Clock) -> Solution:
        begun = time.perf_counter()
        solution = self.solver(problem, replace(self.task, clock=clock))
        return replace(solution, seconds=time.perf_counter() - begun)


def dumps(value: object) -> bytes:
    """cloudpickle also takes lambdas, closures and what `__main__` defines."""
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise NotPicklable(str(error)) from None


def _loads(data: bytes) -> Any:
    try:
        return pickle.loads(data)
    except Exception as error:
        raise NotPicklable(str(error)) from None


class PickledProblem:
    """A pickled model and the name that workers know it by."""

    def __init__(self, problem: Problem) -> None:
        self.data = dumps(problem)
        self.name = hashlib.sha256(self.data).hexdigest()


_held: OrderedDict[str, Problem] = OrderedDict()
_held_lock = threading.Lock()


def run_remotely(name: str, problem_data: bytes | None, job_data: bytes, seconds: float, end: float = math.inf) -> Any:
    """In a worker: run a job for `seconds`, and not past the wall-clock time `end`."""
    with _held_lock:
        if name not in _held:
            if problem_data is None:
                raise ProblemMissing
            _held[name] = _loads(problem_data)
        _held.move_to_end(name)
        problem = _held[name]
        while len(_held) > _PROBLEMS_KEPT:
            _held.popitem(last=False)
    return _loads(job_data)(problem, Clock(min(seconds, end - time.time())))


def forget(name: str) -> None:
    """Drop the copy that an executor's threads made in this process."""
    with _held_lock:
        _held.pop(name, None)


def is_model_error(error: BaseException) -> bool:
    """Say whether the user's own objective or constraint raised it."""
    return getattr(error, "_raised_by_model", False)
