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

from cc_core._clock import Clock
from ccsolve.local.protocol import Launch, LocalSolution, LocalSolver, run_solver
from ccsolve.model.model import Model

Job = Callable[[Model, Clock], Any]
_MODELS_KEPT = 4


class ModelMissing(Exception):
    """The worker does not hold the job's model."""


class CannotTravel(Exception):
    """The job or its model does not survive pickling."""


@dataclass(frozen=True)
class LaunchJob:
    solver: LocalSolver
    launch: Launch

    def __call__(self, model: Model, clock: Clock) -> LocalSolution:
        begun = time.perf_counter()
        solution = run_solver(self.solver, model, replace(self.launch, _clock=clock))
        return replace(solution, _seconds=time.perf_counter() - begun)


def dumps(value: object) -> bytes:
    """cloudpickle also takes lambdas, closures and what `__main__` defines."""
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise CannotTravel(str(error)) from None


def _loads(data: bytes) -> Any:
    try:
        return pickle.loads(data)
    except Exception as error:
        raise CannotTravel(str(error)) from None


class Parcel:
    """A pickled model and the name that workers know it by."""

    def __init__(self, model: Model) -> None:
        self.data = dumps(model)
        self.name = hashlib.sha256(self.data).hexdigest()


_held: OrderedDict[str, Model] = OrderedDict()
_held_lock = threading.Lock()


def run_remotely(name: str, model_data: bytes | None, job_data: bytes, seconds: float, end: float = math.inf) -> Any:
    """In a worker: run a job for `seconds`, and not past the wall-clock time `end`."""
    with _held_lock:
        if name not in _held:
            if model_data is None:
                raise ModelMissing
            _held[name] = _loads(model_data)
        _held.move_to_end(name)
        model = _held[name]
        while len(_held) > _MODELS_KEPT:
            _held.popitem(last=False)
    return _loads(job_data)(model, Clock(min(seconds, end - time.time())))


def is_model_error(error: BaseException) -> bool:
    """Whether the user's own objective or constraint raised it."""
    return getattr(error, "_raised_by_model", False)
