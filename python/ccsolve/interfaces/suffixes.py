"""The duals of the variables' bounds, under the names that modelling systems ask for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ccsolve.model.problem import Problem
from ccsolve.results.optima import reduced_costs
from ccsolve.results.result import Optimum

if TYPE_CHECKING:
    from ccsolve.model.sources.pyomo import CompiledPyomo


def bound_duals(problem: Problem, optimum: Optimum) -> dict[str, dict[int, float]]:
    """Return the bounds' duals by suffix, then by variable. As with Ipopt, every finite bound has an entry."""
    costs, (lower, upper) = reduced_costs(problem, optimum), problem.bounds
    found = {}
    for name, sign, bound in ("ipopt_zL_out", 1, lower), ("ipopt_zU_out", -1, upper):
        places = np.flatnonzero(np.isfinite(bound))
        duals = np.where(sign * problem.sense * costs > 0, costs, 0.0)
        found[name] = dict(zip(places.tolist(), duals[places].tolist()))
    return found | {"rc": dict(enumerate(costs.tolist()))}


def load_suffixes(suffixes: Mapping[str, Any], compiled: CompiledPyomo, optimum: Optimum) -> None:
    """Into a Pyomo model's import suffixes, by name. They are left empty where the optimum has no multipliers."""
    for suffix in suffixes.values():
        suffix.clear()
    if optimum.multipliers is None:
        return
    if "dual" in suffixes:
        suffixes["dual"].update(zip(compiled.constraints, optimum.multipliers.tolist()))
    if suffixes.keys() - {"dual"}:
        free = [(j, v) for j, v in enumerate(compiled.variables) if v.is_variable_type() and not v.fixed]
        for name, duals in bound_duals(compiled.problem, optimum).items():
            if name in suffixes:
                suffixes[name].update((v, duals[j]) for j, v in free if j in duals)
