"""`Sweep`: one model, solved again and again as its parameters and bounds change."""

import math
import operator
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.api.session import run_search
from ccsolve.api.solve import Keywords, Request, Start, checked_start
from ccsolve.methods.warm import can_start_warm, from_last_optimum, needs_search
from ccsolve.model.problem import Problem
from ccsolve.model.sources.load import is_pyomo, load_problem
from ccsolve.results.result import Result
from ccsolve.support.options import unknown

Changes = Mapping[Any, float | tuple[float | None, float | None]] | None


def _changed(bounds: Bounds, changes: Changes, places: Mapping[str, int], kind: str) -> Bounds:
    if not isinstance(changes, Mapping | None):
        raise TypeError(f"the {kind}s' new bounds must be a dict, not {type(changes).__name__}")
    lower, upper = (side.copy() for side in bounds)
    for key, given in (changes or {}).items():
        if isinstance(key, str) and key not in places:
            raise unknown(kind, key, places)
        k = places[key] if isinstance(key, str) else operator.index(key)
        if not 0 <= k < len(lower):
            raise ValueError(f"there is no {kind} {k}; the model has {len(lower)}")
        try:
            low, high = given if np.ndim(given) else (float(given),) * 2  # type: ignore[arg-type, misc]
            lower[k], upper[k] = -math.inf if low is None else low, math.inf if high is None else high
        except (TypeError, ValueError):
            lower[k] = math.nan
        if math.isnan(lower[k]) or math.isnan(upper[k]):
            raise ValueError(f"the bounds of {kind} {key!r} must be a number or (lower, upper), not {given!r}")
    return Bounds(lower, upper)


class _LoadedSteps:
    """The steps of a sweep over a compiled model. `PyomoSteps` has the same methods."""

    def __init__(self, problem: Problem) -> None:
        self.original = self.problem = problem
        self.columns, self.rows = (
            {name: k for k, name in enumerate(names)} for names in (problem.variable_names, problem.constraint_names)
        )
        self.x: Reals | None = None
        self.multipliers: Reals | None = None

    def change(self, bounds: Changes, constraint_bounds: Changes, x0: Start) -> None:
        new = _changed(self.problem.given_bounds, bounds, self.columns, "variable")
        own = self.original.given_bounds
        is_wider = (new.lower < new.upper) & ((new.lower < own.lower) | (new.upper > own.upper))
        if is_wider.any() and not self.original.functions:  # finite differences keep to the bounds that they were given
            name = self.original.variable_names[is_wider.argmax()]
            raise ValueError(f"with Python functions, the range of {name} must stay within the model's own bounds")
        rows = _changed(self.problem.given_row_bounds, constraint_bounds, self.rows, "constraint")
        if x0 is not None:
            self.x = checked_start(self.problem if self.x is None else replace(self.problem, start=self.x), x0)
        self.problem = replace(self.problem, given_bounds=new, given_row_bounds=rows)

    def for_warm_start(self) -> tuple[Problem, Reals | None, Reals | None] | None:
        return self.problem, self.x, self.multipliers

    def for_search(self) -> tuple[Problem, Reals | None]:
        return self.problem, self.x

    def presented(self, result: Result) -> Result:
        return result

    def keep(self, result: Result) -> None:
        self.x = result.x.copy()
        self.multipliers = None if result.multipliers is None else result.multipliers.copy()


class Sweep:
    """Solves a model many times, each from the last optimum and its multipliers, without compiling it anew.

    The first solve is a search, and so is any that fails from the last optimum or has discrete choices to make.
    The arguments are those of `solve`, and hold for each step; there are no checkpoints.
    """

    def __init__(
        self,
        model: Any,
        method: str = "auto",
        *,
        time_limit: float | None = None,
        seed: int = 0,
        threads: int | None = None,
        **keywords: Unpack[Keywords],
    ) -> None:
        if keywords.get("checkpoint") or keywords.get("resume"):
            raise ValueError("a sweep has no checkpoint, since each step is another model; save each result instead")
        self._method = method
        self._has_optimum = False
        self._keywords: dict[str, Any] = {"time_limit": time_limit, "seed": seed, "threads": threads, **keywords}
        Request(method, self._keywords)  # refuses bad ones now
        if is_pyomo(model):
            from ccsolve.interfaces.pyomo_steps import PyomoSteps

            self._steps: _LoadedSteps | PyomoSteps = PyomoSteps(model)
        else:
            self._steps = _LoadedSteps(load_problem(model))
        if callback := keywords.get("callback"):
            presented = self._steps.presented
            self._keywords["callback"] = lambda result: callback(presented(result))

    def solve(
        self, bounds: Changes = None, constraint_bounds: Changes = None, *, x0: Start = None, search: bool = False
    ) -> Result:
        """Solve the model as it stands now. The result's `method` is "warm-start" if it needed no search.

        A Pyomo model is solved as it stands now, and gets the solution if there is a feasible one.
        Any other model is changed by the first three arguments, and stays changed.

        bounds, constraint_bounds: from names or indices to (lower, upper), or to one number for both.
        x0: a start in place of the last optimum; a mapping changes only the variables that it names.
        search: search afresh, as for a better optimum that has appeared elsewhere.
        """
        request = Request(self._method, self._keywords)
        self._steps.change(bounds, constraint_bounds, x0)
        result = self._warm_start() if self._has_optimum and not search else None
        if result is None or needs_search(result):
            n_spent = result.n_local_solves if result else 0
            result = request.run(request.search(*self._steps.for_search()))
            result.n_local_solves += n_spent
        if result.feasible and result.status != "unbounded":
            self._steps.keep(result)
            self._has_optimum |= result.optima[0].converged
        return self._steps.presented(result)

    def _warm_start(self) -> Result | None:
        request = Request(self._method, self._keywords | {"executor": None, "box": None, "progress": False})
        if (found := self._steps.for_warm_start()) is None:
            return None
        source, x0, multipliers = found
        if not can_start_warm(load_problem(source)):
            return None
        result = run_search(
            request.search(source, x0),
            "warm-start",
            lambda search: from_last_optimum(search, multipliers),
            self._keywords.get("callback"),
        )
        return request.confirmed(result)
