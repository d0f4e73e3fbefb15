"""`explain`."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from cc_core.support.clock import Clock
from ccsolve.api.solve import Start, checked_start
from ccsolve.diagnosis.diagnose import Diagnosis
from ccsolve.diagnosis.facts import Facts, facts_of
from ccsolve.diagnosis.fixed import load_with_fixed
from ccsolve.diagnosis.text import describe
from ccsolve.model.problem import TOLERANCE
from ccsolve.model.sources.load import is_pyomo, load_problem
from ccsolve.results.result import Result, to_json
from ccsolve.search.settings import Settings
from ccsolve.support.signals import catching_signals

FORMAT = "ccsolve-explanation"
FORMAT_VERSION = 1
TIME_LIMIT = 10.0


class Explanation:
    """What `explain` found. Print it to read it; `to_dict` has every list in full."""

    def __init__(self, _facts: Facts) -> None:
        self._facts = _facts

    @property
    def status(self) -> str:
        """Return "feasible", "rounding" (feasible but for rounding), "infeasible" (proven) or "unsolved"."""
        return self._facts["status"]

    def to_dict(self) -> dict[str, Any]:
        """Return the facts in strict JSON, as `Result.to_dict` does. docs/explain-infeasibility.md lists the fields."""
        return {"format": FORMAT, "format_version": FORMAT_VERSION, **to_json(self._facts)}

    def __repr__(self) -> str:
        return describe(self._facts)


def explain(
    model: Any,
    *,
    x0: Start = None,
    time_limit: float | None = TIME_LIMIT,
    tolerance: float = TOLERANCE,
    seed: int = 0,
) -> Explanation:
    """Explain why a model has no feasible point, by its own names, and find the least changes that would give it one.

    model: whatever `load` takes. Pass a Pyomo model itself, since a loaded one has lost its fixed variables.
    x0: a start point, or a mapping from some variables' names to values; by default the model's own.
    time_limit: seconds, after which it returns what it has so far.
    """
    begun = time.perf_counter()
    settings = Settings(time_limit=time_limit, tolerance=tolerance, seed=seed)
    if isinstance(x0, Result):
        raise TypeError("x0 must be a point, not a Result: pass its values")
    if is_pyomo(model) and not (x0 is None or isinstance(x0, Mapping)):
        # A vector is in the order of `load`, which leaves the fixed variables out.
        loaded = load_problem(model)
        x0 = dict(zip(loaded.variable_names, loaded.checked_point(x0, "x0").tolist()))
    problem, ranges = load_with_fixed(model)
    start = checked_start(problem, x0)
    limit = np.inf if settings.time_limit is None else settings.time_limit
    clock = Clock(limit - (time.perf_counter() - begun))
    with catching_signals(clock.cancel), np.errstate(all="ignore"):
        start = problem.x0 if start is None else start
        diagnosis = Diagnosis(problem, ranges, start, settings.tolerance, settings.seed, clock)
        diagnosis.run()
        return Explanation(facts_of(diagnosis) | {"seconds": time.perf_counter() - begun})
