"""`solve` and `find_feasible`."""

import dataclasses
import functools
import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.api.session import run_search
from ccsolve.certify.scip import require_scip
from ccsolve.local.choice import SOLVERS
from ccsolve.local.protocol import Solver
from ccsolve.local.public import LocalSolver, internal_solver
from ccsolve.methods import LISTING_METHODS, METHODS, Method
from ccsolve.model.problem import Problem
from ccsolve.model.sources.load import load_problem, translated_pyomo
from ccsolve.parallel.executor import as_executor
from ccsolve.results.report import N_ROWS, listed
from ccsolve.results.result import Result, ViolatedRow
from ccsolve.search.gap import search_and_bound
from ccsolve.search.settings import Settings
from ccsolve.search.state import Search
from ccsolve.support.options import Options, unknown
from ccsolve.support.progress import Progress

if TYPE_CHECKING:
    from ccsolve.model.sources.pyomo import CompiledPyomo

Start = ArrayLike | Mapping[str, float] | Result | None


class Keywords(TypedDict, total=False):
    options: Options | Mapping[str, Any] | None
    max_launches: int | None
    target: float | None
    gap: float | None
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


def _from_result(problem: Problem, result: Result) -> Start:
    """Match a result's values to the variables by name, or by position if either side has no names."""
    if not (result.variable_names and problem.given_variable_names) or result.variable_names == problem.variable_names:
        return result.x
    known = set(problem.variable_names)
    foreign = [name for name in result.variable_names if name not in known]
    if len(foreign) == len(result.x):
        raise ValueError(f"the start is another model's result: this one has none of its variables ({listed(foreign)})")
    if foreign:
        warnings.warn(f"the start has values for variables that the model lacks: {listed(foreign)}", stacklevel=5)
    return {name: value for name, value in result.values.items() if name in known}


def checked_start(problem: Problem, x0: Start) -> Reals | None:
    """Return the given start, else the model's own. A mapping or a result changes only the variables that it names."""
    if isinstance(x0, Result):
        return checked_start(problem, _from_result(problem, x0))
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
        self.method = method
        self.keywords = keywords
        self.begun = time.perf_counter()
        names = [field.name for field in dataclasses.fields(Settings)]
        for name in keywords.keys() - Keywords.__annotations__.keys() - set(names):
            known = [*Keywords.__annotations__, *names]
            raise TypeError(str(unknown("argument", name, known, " (a method's own go in options=)")))
        _check_types(method, keywords)
        self.settings = Settings(**{name: keywords[name] for name in names if name in keywords})
        own = own or LISTING_METHODS.get(method)
        if not own and method not in METHODS:
            raise unknown("method", method, METHODS)
        self.function, kind = own or METHODS[method]
        self.options = _checked_options(method, kind, keywords.get("options"))
        self.make_store = getattr(kind, "_make_store", None)  # of a method that lists points, by default with no cap
        if self.make_store and "max_optima" not in keywords:
            self.settings = dataclasses.replace(self.settings, max_optima=sys.maxsize)
        self.pyomo: CompiledPyomo | None = None  # the source of the latest search, if that is a Pyomo model
        if self.settings.gap is not None:
            require_scip()
        if keywords.get("resume") and not keywords.get("checkpoint"):
            raise ValueError("resume needs a checkpoint file")
        if (n_solutions := getattr(self.options, "solutions", 1)) > self.settings.max_optima:
            if "max_optima" in keywords:
                raise ValueError(f"solutions={n_solutions} needs at least that max_optima, or leave max_optima out")
            self.settings = dataclasses.replace(self.settings, max_optima=n_solutions)

    def _takes_gap(self, problem: Problem, until_feasible: bool) -> bool:
        return self.method in METHODS and not until_feasible and problem.has_objective

    def _idle_arguments(self, problem: Problem, until_feasible: bool) -> Iterator[str]:
        """Say which of the arguments can have no effect on this search, and why."""
        if until_feasible and self.settings.target is not None:
            yield "target is not used, since the search stops at the first feasible point"
        if getattr(self.options, "solutions", 1) > 1 and (until_feasible or problem.has_objective):
            yield "solutions is used only by `solve`, on a model with no objective"
        if self.settings.gap is not None and not self._takes_gap(problem, until_feasible):
            yield "gap is used only by `solve`, on a model with an objective"
        if self.method == "cpopt" and self.keywords.get("box") is not None:
            yield "box is not used, since cpopt draws no start points"

    def search(self, source: Any, x0: Start, until_feasible: bool = False, **more: Any) -> Search:
        """Make the search, with `more` of its fields. It must then be passed to `run`, which closes it."""
        self.pyomo = translated_pyomo(source)
        problem = load_problem(self.pyomo or source)
        keywords = self.keywords
        for remark in self._idle_arguments(problem, until_feasible):
            warnings.warn(remark, stacklevel=3)
        return Search(
            problem,
            self.settings,
            until_feasible=until_feasible,
            x0=checked_start(problem, x0),
            suggested=None if keywords.get("box") is None else checked_box(problem, keywords["box"]),
            chosen_solver=_checked_solver(keywords.get("local_solver")),
            executor=as_executor(keywords.get("executor")),
            begun=self.begun,
            make_store=more.pop("make_store", self.make_store),
            progress=Progress(self.method, self.settings.time_limit) if keywords.get("progress") else None,
            **more,
        )

    def run(self, search: Search) -> Result:
        def method(search: Search) -> None:
            self.function(search, self.options)

        has_gap = self.settings.gap is not None and self._takes_gap(search.problem, search.until_feasible)
        result = run_search(
            search,
            self.method,
            functools.partial(search_and_bound, method) if has_gap else method,
            self.keywords.get("callback"),
            self.keywords.get("checkpoint"),
            self.keywords.get("resume", False),
        )
        return self.confirmed(result)

    def confirmed(self, result: Result) -> Result:
        """Return the result, without its claim to be feasible if the user's Pyomo components contradict that."""
        if not (self.pyomo and result.feasible):
            return result
        breaches = self.pyomo.breaches(result.x, result.objective, self.settings.tolerance)
        result.seconds = time.perf_counter() - self.begun
        if not breaches:
            return result
        return dataclasses.replace(
            result,
            feasible=False,
            status="finished" if result.status in ("feasible", "target", "unbounded") else result.status,
            max_violation=breaches[0].violation,
            gap=math.nan,
            optima=[],
            violated_rows=[ViolatedRow(-1, own.name, own.violation, 0.0, 0.0) for own in breaches[:N_ROWS]],
            message=f"The point found fails on the Pyomo model's own {listed([own.name for own in breaches])}. "
            "Either the model changed during the search, or ccsolve translated it wrongly.",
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
    """Search for the best optimum, and return it with the other distinct local optima.

    model: whatever `load` takes.
    x0: a start point, a mapping from some variables' names to values, or a `Result`; by default the model's own.
    time_limit: seconds, which `auto` uses in full. With none, each method stops by its own rule.
    keywords: further budgets, a `gap` to prove, a `callback`, a `checkpoint` file and more; see docs/options.md.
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
    """Return the first feasible point found, or else the least violated one. The arguments are those of `solve`."""
    request = Request(method, {"time_limit": time_limit, "seed": seed, "threads": threads, **keywords})
    return request.run(request.search(model, x0, until_feasible=True))
