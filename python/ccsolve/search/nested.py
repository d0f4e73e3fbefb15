"""A whole search on a small model, as one step of a larger one."""

import time
from collections.abc import Callable

import numpy as np

from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.local.protocol import Solver
from ccsolve.model.point import Point
from ccsolve.model.problem import Problem
from ccsolve.search.options import Settings
from ccsolve.search.run import run_method
from ccsolve.search.state import Search


def search_within(
    method: Callable[[Search], None],
    problem: Problem,
    x0: Reals | None,
    settings: Settings,
    clock: Clock,
    solver: Solver | None = None,
    until_feasible: bool = False,
) -> tuple[Point, int]:
    """The best point and the number of local solves."""
    search = Search(
        problem,
        settings,
        until_feasible=until_feasible,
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
