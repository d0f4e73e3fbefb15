"""A whole search on a small model, as one step of a larger one."""

import time
from collections.abc import Callable

import numpy as np

from cc_core._clock import Clock
from cc_core._types import Reals
from ccsolve.local.protocol import LocalSolver
from ccsolve.model.model import Model
from ccsolve.model.point import Point
from ccsolve.run.conduct import run_method
from ccsolve.run.options import Settings
from ccsolve.run.search import Search


def search_within(
    method: Callable[[Search], None],
    model: Model,
    x0: Reals | None,
    settings: Settings,
    clock: Clock,
    solver: LocalSolver | None = None,
) -> tuple[Point, int]:
    """The best point and the number of local solves."""
    search = Search(
        model,
        settings,
        until_feasible=False,
        x0=x0,
        suggested=None,
        local_solver=solver,
        executor=None,
        begun=time.perf_counter(),
        within=clock,
    )
    try:
        with np.errstate(all="ignore"):
            run_method(search, method)
    finally:
        search.dispatcher.close()
    return search.best, search.n_local_solves
