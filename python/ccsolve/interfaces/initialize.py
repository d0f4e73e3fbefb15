"""A start for another solver, written into a Pyomo model."""

import math
import sys
from typing import Any

from cc_core.support.errors import ModelError
from ccsolve.interfaces.solver_options import solve_with_options
from ccsolve.model.sources.load import is_pyomo
from ccsolve.results.result import Result


def initialize(model: Any, goal: str = "feasible", **keywords: Any) -> Result:
    """Set a Pyomo model's free variables to a feasible point, or with `goal="best"` to the best optimum found.

    If nothing feasible is found they get the least violated point: check the result's `feasible`.
    `keywords` are the arguments of `solve`.
    """
    if not is_pyomo(model):
        raise ModelError(f"initialize takes a Pyomo model, not {type(model).__name__}; find_feasible takes any")
    from ccsolve.model.sources.pyomo import compile_pyomo

    compiled = compile_pyomo(model)
    result = solve_with_options(compiled.problem, {"goal": goal, **keywords})
    if goal == "feasible" and result.status == "feasible" and not math.isfinite(result.objective):
        # The next solver could not start there, so go on to the first point that has an objective.
        further = {"goal": "best", "x0": result.x, "target": compiled.problem.sense * sys.float_info.max}
        if keywords.get("time_limit") is not None:
            further["time_limit"] = max(0.0, float(keywords["time_limit"]) - result.seconds)
        result = solve_with_options(compiled.problem, keywords | further)
    compiled.write_back(result.x)
    return result
