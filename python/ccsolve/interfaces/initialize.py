"""A start for another solver, written into a Pyomo model."""

import math
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from cc_core.support.errors import ModelError
from cc_core.support.types import Flags
from ccsolve.interfaces.solver_options import solve_with_options
from ccsolve.model.problem import Problem
from ccsolve.model.sources.load import is_pyomo
from ccsolve.presolve.triangular import Matching
from ccsolve.results.result import Result


def _is_within(component: Any, block: Any) -> bool:
    while component is not None and component is not block:
        component = component.parent_block()
    return component is block


def _inputs(block: Any, variables: list[Any]) -> Flags:
    """Return the variables that the rest of the model hands to this block: those of other blocks, and of its inlet
    ports.
    """
    from pyomo.network import Port

    inlets = {
        id(variable)
        for port in block.component_data_objects(Port, descend_into=True)
        if any(not _is_within(arc.source, block) for arc in port.sources(active=None))
        for variable in port.iter_vars(expr_vars=True, fixed=False)
    }
    return np.array([id(v) in inlets or not _is_within(v, block) for v in variables]) & [
        v.value is not None for v in variables
    ]


def _with_inputs_fixed(problem: Problem, is_input: Flags) -> Problem | None:
    """Fix the inputs at their values. Returns None if there is no input, or if the block's equations determine one."""
    is_free = problem.bounds.lower < problem.bounds.upper
    if not is_input.any() or len(Matching(problem, is_free & ~is_input).spare_rows) > len(
        Matching(problem, is_free).spare_rows
    ):
        return None
    return replace(problem, given_bounds=problem.given_bounds.fixing(is_input, problem.bounds.clip(problem.x0)))


def _less_time(keywords: dict[str, Any], seconds: float) -> dict[str, Any]:
    limit = keywords.get("time_limit")
    return keywords if limit is None else keywords | {"time_limit": max(0.0, float(limit) - seconds)}


def _solve(compiled: Any, keywords: dict[str, Any]) -> Result:
    result = solve_with_options(compiled, keywords)
    if keywords["goal"] == "feasible" and result.status == "feasible" and not math.isfinite(result.objective):
        # The next solver could not start there, so go on to the first point that has an objective.
        further = {"goal": "best", "x0": result.x, "target": compiled.problem.sense * sys.float_info.max}
        return solve_with_options(compiled, _less_time(keywords, result.seconds) | further)
    return result


def initialize(model: Any, goal: str = "feasible", **keywords: Any) -> Result:
    """Set a Pyomo model's free variables to a feasible point, or with `goal="best"` to the best optimum found.

    `model` may be one block, such as a unit of a flowsheet. Its inlets and the variables of other blocks then
    keep their values, unless no feasible point is found that way.
    If nothing feasible is found the variables get the least violated point: check the result's `feasible`.
    `keywords` are the arguments of `solve`.
    """
    if not is_pyomo(model):
        raise ModelError(f"initialize takes a Pyomo model, not {type(model).__name__}; find_feasible takes any")
    from ccsolve.model.sources.pyomo import compile_pyomo

    compiled = compile_pyomo(model)
    keywords = {"goal": goal, **keywords}
    result = None
    is_part = goal == "feasible" and hasattr(model, "parent_block") and model.parent_block() is not None  # not kernel
    if is_part and (fixed := _with_inputs_fixed(compiled.problem, _inputs(model, compiled.variables))):
        result = _solve(
            replace(compiled, problem=fixed), _less_time(keywords, float(keywords.get("time_limit") or 0) / 2)
        )
    if result is None or not (result.feasible or result.status == "interrupted"):
        result = _solve(compiled, _less_time(keywords, result.seconds if result else 0))
    compiled.write_back(result.x)
    return result
