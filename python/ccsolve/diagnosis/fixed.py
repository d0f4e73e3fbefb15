"""A model whose fixed variables are still variables, so that they can be named and changed."""

from dataclasses import replace
from typing import Any

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.errors import ModelError
from ccsolve.model.problem import Problem
from ccsolve.model.sources.load import is_pyomo, load_problem


def _is_within_bounds(variable: Any) -> bool:
    (lower, upper), value = variable.bounds, variable.value
    return value is not None and (lower is None or lower <= value) and (upper is None or value <= upper)


def _from_pyomo(block: Any) -> tuple[Problem, Bounds]:
    from pyomo.core import Var

    from ccsolve.model.sources.pyomo import compile_pyomo

    # A block's rows may use variables from anywhere in its model. Faulty ones are left for the writer to name.
    fixed = [v for v in block.model().component_data_objects(Var) if v.fixed and _is_within_bounds(v)]
    try:
        for variable in fixed:
            variable.fixed = False
        compiled = compile_pyomo(block)
    finally:
        for variable in fixed:
            variable.fixed = True
    problem = compiled.problem
    is_fixed = np.array([variable.fixed for variable in compiled.variables])
    values = np.array([variable.value if variable.fixed else 0.0 for variable in compiled.variables], float)
    integrality = problem.is_integer & (values == np.rint(values))  # Pyomo lets an integer be fixed at a fraction
    bounds = problem.given_bounds.fixing(is_fixed, values)
    return replace(problem, given_bounds=bounds, integrality=integrality), problem.bounds


def load_with_fixed(source: Any) -> tuple[Problem, Bounds]:
    """Return the problem with equal bounds on each fixed variable, and the range in which each may be refixed."""
    if is_pyomo(source) and source.parent_component().is_constructed():
        try:
            return _from_pyomo(source)
        except ModelError:  # some expressions can be written only while their variables are fixed
            pass
    problem = load_problem(source)
    return problem, Bounds(np.full(problem.n_variables, -np.inf), np.full(problem.n_variables, np.inf))
