"""A start for another solver, written into a Pyomo model."""

import math
import sys
from typing import Any

from cc_core._errors import ModelError
from ccsolve._flat import run_flat
from ccsolve.model.load import is_pyomo
from ccsolve.run.result import Result


def initialize(model: Any, goal: str = "feasible", **keywords: Any) -> Result:
    """Set a Pyomo model's free variables to a feasible point, or with `goal="best"` to the best optimum found.

    If nothing feasible is found they get the least violated point: check the result's `feasible`.
    `keywords` are the arguments of `solve`.
    """
    if not is_pyomo(model):
        raise ModelError(f"initialize takes a Pyomo model, not {type(model).__name__}; find_feasible takes any")
    from ccsolve.model.pyomo_source import compile_pyomo

    compiled = compile_pyomo(model)
    result = run_flat(compiled.model, {"goal": goal, **keywords})
    if goal == "feasible" and result.status == "feasible" and not math.isfinite(result.objective):
        # The next solver could not start there, so go on to the first point that has an objective.
        further = {"goal": "best", "x0": result.x, "target": compiled.model._sense * sys.float_info.max}
        if keywords.get("time_limit") is not None:
            further["time_limit"] = max(0.0, float(keywords["time_limit"]) - result.seconds)
        result = run_flat(compiled.model, keywords | further)
    compiled.write_back(result.x)
    return result
