"""Models from a graph builder."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.expression.builder import Builder
from cc_core.support.bounds import Bounds
from ccsolve.model.problem import Problem


def built_problem(
    builder: Builder,
    roots: ArrayLike,
    bounds: Bounds,
    row_bounds: Bounds,
    *,
    keep_parameters: bool = False,
    **fields: Any,
) -> Problem:
    """Return the problem whose rows and, last, objective are the nodes `roots`.

    It starts at the variables' current values.

    Parameters become constants at their current values. With `keep_parameters` they follow the variables instead,
    each between equal bounds, so that `dataclasses.replace` of `given_bounds` and `start` changes them and compiles
    nothing. `bounds` are those of the variables alone, and `fields` are further fields of the problem.
    """
    parameters = builder.parameter_nodes if keep_parameters else builder.parameter_nodes[:0]
    columns = np.concatenate([builder.variable_nodes, parameters])
    all_bounds = Bounds(*(np.concatenate([side, builder.values(parameters)]) for side in bounds))
    evaluator = TapeEvaluator(builder.functions(roots, columns))
    return Problem(evaluator, all_bounds, row_bounds, **{"start": builder.values(columns), **fields})
