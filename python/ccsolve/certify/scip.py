"""A bound on the optimum from SCIP's spatial branch and bound, which runs in a process of its own.

That process reports as it goes. So it can be killed at any moment, or crash, and what it has found is still here.
"""

import contextlib
import importlib.util
import math
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from typing import Any

import numpy as np

from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.model.disjunctions import Disjunctions
from ccsolve.model.nl_writer import nl_text
from ccsolve.model.point import Point
from ccsolve.model.problem import Problem
from ccsolve.presolve.lifted import lifted_of
from ccsolve.presolve.scales import scaling_of
from ccsolve.support import scip_process

_TOLERANCES = 1e-6, 1e-3  # SCIP's default, below which its linear programs become unreliable, and its largest


def require_scip() -> None:
    if not importlib.util.find_spec("pyscipopt"):
        raise ImportError("gap needs SCIP: install ccsolve with its 'scip' extra")


def _listed(own: Disjunctions) -> list[tuple[int, list[Any]]]:
    """Give each disjunction's number of sides, with its rules."""
    listed: list[tuple[int, list[Any]]] = [(count, []) for count in own.n_sides.tolist()]
    columns = own.owners, own.values, own.signs, own.levels, own.first, own.last
    for owner, *rule in zip(*(column.tolist() for column in columns)):
        listed[owner][1].append(rule)
    return listed


class Scip:
    """The process starts at once, so that it has loaded SCIP by the time of `begin`. It must be closed."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.unit = 1.0  # of the cost as SCIP sees it
        self.latest: dict[str, Any] = {}  # the last message of each kind
        self.has_news = threading.Event()
        self.folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self.process = subprocess.Popen(
            [sys.executable, "-P", scip_process.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"},
        )
        self.thread: threading.Thread | None = None

    def begin(self, best: Point, tolerance: float, seed: int, clock: Clock) -> None:
        """Hand over the model and the best point. Raises TimeoutError if the clock runs out first."""
        lifted = lifted_of(self.problem) if self.problem.disjunctions else None
        problem = lifted.problem if lifted else self.problem
        self.unit = float(scaling_of(self.problem).cost_unit)  # since SCIP's tolerances are absolute below 1
        x = lifted.point(best.x) if lifted else best.x
        job = {
            "text": nl_text(problem, problem.sense / self.unit, clock),
            "folder": self.folder.name,
            "n_variables": problem.n_variables + 1,
            "integers": np.flatnonzero(problem.is_integer).tolist(),
            "disjunctions": _listed(lifted.disjunctions) if lifted else [],
            "start": [*x.tolist(), best.cost / self.unit] if best.feasible and best.cost < math.inf else None,
            "parameters": {
                "numerics/feastol": float(np.clip(tolerance, *_TOLERANCES)),
                "randomization/randomseedshift": seed % 2**30,
                "misc/catchctrlc": False,
            },
        }
        self.thread = threading.Thread(target=self._converse, args=(job,), daemon=True)
        self.thread.start()

    def _converse(self, job: dict[str, Any]) -> None:
        assert self.process.stdin and self.process.stdout
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            pickle.dump(job, self.process.stdin)
            self.process.stdin.flush()
            while "end" not in self.latest:
                kind, value = pickle.load(self.process.stdout)
                self.latest[kind] = value
                self.has_news.set()
        self.latest.setdefault("end", "its process died")
        self.has_news.set()

    def news(self, seconds: float) -> tuple[str, float, Reals | None]:
        """Wait for news. Return SCIP's status if it has ended, its bound on the cost, and any new point."""
        self.has_news.wait(seconds)
        self.has_news.clear()
        status = self.latest.get("end", "")  # read first, so that no message before the end is missed
        bound = self.unit * self.latest.get("bound", -math.inf)
        point = self.latest.pop("point", None)
        return status, bound, point and np.array(point[: self.problem.n_variables])

    def close(self) -> None:
        self.process.kill()
        if self.thread:
            self.thread.join()
        with contextlib.suppress(OSError), self.process:  # which closes the pipes, and waits
            pass
        self.folder.cleanup()
