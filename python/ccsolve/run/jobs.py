"""Jobs, and how one reaches another process together with its model."""

import hashlib
import math
import pickle
import sys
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


class _BlasLimit:
    """One BLAS thread while any search needs it; the last to leave restores the host's setting."""

    def __init__(self) -> None:
        self.lock, self.users, self.limits = threading.Lock(), 0, list[Any]()
        self.controller: Any = None
        self.seen: tuple[bool, ...] = ()

    def enter(self) -> None:
        with self.lock:
            self.users += 1

    def apply(self) -> None:
        """Finding the libraries takes milliseconds, so look again only after an import that brings one."""
        loaded = tuple(name in sys.modules for name in ("cyipopt", "scipy.linalg"))
        with self.lock:
            if fresh := loaded != self.seen:
                from threadpoolctl import ThreadpoolController

                self.controller, self.seen = ThreadpoolController(), loaded
            if fresh or not self.limits:
                self.limits.append(self.controller.limit(limits=1, user_api="blas"))

    def leave(self) -> None:
        with self.lock:
            self.users -= 1
            while self.limits and not self.users:
                self.limits.pop().restore_original_limits()


blas_limit = _BlasLimit()
