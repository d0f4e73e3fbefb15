"""`solve` and `find_feasible`."""

import dataclasses
import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.api.session import run_search
from ccsolve.local.choice import SOLVERS
from ccsolve.local.protocol import Solver
from ccsolve.local.public import LocalSolver, internal_solver
from ccsolve.methods import METHODS, Method
from ccsolve.model.problem import Problem
from ccsolve.model.sources.load import load_problem
from ccsolve.parallel.executor import as_executor
from ccsolve.results.result import Result
from ccsolve.search.settings import Settings
from ccsolve.search.state import Search
from ccsolve.support.options import Options, unknown
from ccsolve.support.progress import Progress

Start = ArrayLike | Mapping[str, float] | None


class Keywords(TypedDict, total=False):
    options: Options | Mapping[str, Any] | None
    max_launches: int | None
    target: float | None
    launch_time_limit: float | None
    tolerance: float
    max_optima: int
    lookahead: int
    box: tuple[ArrayLike, ArrayLike] | None
    local_solver: str | LocalSolver | None
    callback: Callable[[Result], object] | None
    executor: Executor | None
    checkpoint: str | os.PathLike[str] | None
    resume: bool
    progress: bool


def checked_start(problem: Problem, x0: Start) -> Reals | None:
    """The given start, else the model's own. A mapping by name changes only the variables that it names."""
    if isinstance(x0, Result):
        raise TypeError("x0 must be a point, not a Result: pass its x")
    if x0 is None and not problem.has_start:
        return None
    point = problem.x0.copy()
    if isinstance(x0, Mapping):
        places = {name: j for j, name in enumerate(problem.variable_names)}
        for name, value in x0.items():
            if name not in places:
                raise unknown("variable", name, places, " (a fixed Pyomo variable is a constant here)")
            point[places[name]] = value
    elif x0 is not None:
        point = problem.checked_point(x0, "x0").copy()
    if (bad := np.flatnonzero(~np.isfinite(point))).size:
        raise ValueError(f"the start point is {point[bad[0]]} at variable {problem.variable_names[bad[0]]!r}")
    return point


def checked_box(problem: Problem, box: tuple[ArrayLike, ArrayLike]) -> Bounds:
    try:
        lower, upper = (np.broadcast_to(np.asarray(side, float), problem.n_variables) for side in box)
    except (TypeError, ValueError):
        raise ValueError(f"box must be (lower, upper), each a number or {problem.n_variables} of them") from None
    if not (np.isfinite(lower) & np.isfinite(upper) & (lower <= upper)).all():
        raise ValueError("box must be finite, with lower <= upper")
    return Bounds(problem.bounds.clip(lower), problem.bounds.clip(upper))


def _checked_solver(solver: str | LocalSolver | None) -> Solver | None:
    if isinstance(solver, str):
        if solver not in SOLVERS:
            raise unknown("local solver", solver, SOLVERS)
        return SOLVERS[solver]()
    if isinstance(solver, type):
        raise TypeError(f"local_solver must be an instance, not a class: write {solver.__name__}()")
    if solver is not None and not callable(solver):
        raise TypeError(f"local_solver must be a name or a callable, not {type(solver).__name__}")
    return None if solver is None else internal_solver(solver)


def _checked_options(method: str, kind: type[Options], options: Options | Mapping[str, Any] | None) -> Options:
    if options is None or isinstance(options, Mapping):
        return kind._parse(options or {})
    if not isinstance(options, kind):
        raise TypeError(f"the options of {method} are a {kind.__name__} or a dict, not a {type(options).__name__}")
    return options


def _check_types(method: object, keywords: Mapping[str, Any]) -> None:
    if not isinstance(method, str):
        raise TypeError(f"method must be a name, not {type(method).__name__}; a start point is passed as x0=")
    if (callback := keywords.get("callback")) is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    if (executor := keywords.get("executor")) is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {type(executor).__name__}"
        )


class Request:
    """A method with its checked keywords. The time limit counts from `begun`. `own` is one that METHODS lacks."""

    def __init__(self, method: str, keywords: Mapping[str, Any], own: Method | None = None) -> None:
        self.method, self.keywords, self.begun = method, keywords, time.perf_counter()
        names = [field.name for field in dataclasses.fields(Settings)]
        for name in keywords.keys() - Keywords.__annotations__.keys() - set(names):
            known = [*Keywords.__annotations__, *names]
            raise TypeError(str(unknown("argument", name, known, " (a method's own go in options=)")))
        _check_types(method, keywords)
        self.settings = Settings(**{name: keywords[name] for name in names if name in keywords})
        if not own and method not in METHODS:
            raise unknown("method", method, METHODS)
        self.function, kind = own or METHODS[method]
        self.options = _checked_options(method, kind, keywords.get("options"))
        if keywords.get("resume") and not keywords.get("checkpoint"):
            raise ValueError("resume needs a checkpoint file")

    def search(self, source: Any, x0: Start, until_feasible: bool = False, **more: Any) -> Search:
        """Make the search, with `more` of its fields. It must then be passed to `run`, which closes it."""
        problem, keywords = load_problem(source), self.keywords
        return Search(
            problem,
            self.settings,
            until_feasible=until_feasible,
            x0=checked_start(problem, x0),
            suggested=None if keywords.get("box") is None else checked_box(problem, keywords["box"]),
            chosen_solver=_checked_solver(keywords.get("local_solver")),
            executor=as_executor(keywords.get("executor")),
            begun=self.begun,
            progress=Progress(self.method, self.settings.time_limit) if keywords.get("progress") else None,
            **more,
        )

    def run(self, search: Search) -> Result:
        return run_search(
            search,
            self.method,
            lambda search: self.function(search, self.options),
            self.keywords.get("callback"),
            self.keywords.get("checkpoint"),
            self.keywords.get("resume", False),
        )


def solve(
    model: Any,
    method: str = "auto",
    x0: Start = None,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """The best optimum found, with the other distinct local optima.

    model: whatever `load` takes.
    x0: a start point, or a mapping from some variables' names to values; by default the model's own.
    time_limit: seconds, which `auto` uses in full. With none, each method stops by its own rule.
    keywords: further budgets, a `callback`, a `checkpoint` file and more; see docs/options.md.
    """
    request = Request(method, {"time_limit": time_limit, "seed": seed, "threads": threads, **keywords})
    return request.run(request.search(model, x0))


def find_feasible(
    model: Any,
    method: str = "auto",
    x0: Start = None,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """The first feasible point found, or else the least violated one. The arguments are those of `solve`."""
    request = Request(method, {"time_limit": time_limit, "seed": seed, "threads": threads, **keywords})
    return request.run(request.search(model, x0, until_feasible=True))
