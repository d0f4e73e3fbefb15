"""`find_structure` and `submodel`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core.support.types import Indices
from ccsolve.model.model import Model
from ccsolve.model.sources.load import load_problem
from ccsolve.presolve.structure import RowOrder, Structure
from ccsolve.presolve.submodel import extract, variables_of, within


@dataclass(frozen=True, eq=False)
class Submodel:
    model: Model
    rows: Indices  # of the whole model, in the submodel's order
    variables: Indices


def find_structure(model: Any, n_parts: int | None = None) -> Structure:
    """Return a model's families of rows, and its partition into `n_parts`; by default up to 16, as far as is useful."""
    if n_parts is not None and n_parts < 1:
        raise ValueError(f"n_parts must be at least 1, not {n_parts}")
    row_order = RowOrder(load_problem(model))
    return row_order.finest(16) if n_parts is None else row_order.partition(n_parts)


def _indices(given: ArrayLike, size: int, what: str) -> Indices:
    try:
        return np.unique(np.arange(size)[np.asarray(given)] if np.size(given) else np.zeros(0, np.intp))
    except IndexError as error:
        raise ValueError(f"{what} must be indices below {size}, or a mask of that length: {error}") from None


def submodel(model: Any, rows: ArrayLike, x: ArrayLike, variables: ArrayLike | None = None) -> Submodel:
    """Some rows and the objective, over `variables` (by default those rows' own), the others fixed at x.

    It has those complementary pairs and special ordered sets that lie wholly within it.
    """
    problem = load_problem(model)
    point = problem.checked_point(x)
    chosen = _indices(rows, problem.n_constraints, "rows")
    free = variables_of(problem, chosen) if variables is None else _indices(variables, problem.n_variables, "variables")
    if not len(free) or not np.isfinite(point).all():
        raise ValueError("a submodel needs at least one variable, and a finite x")
    names = [problem.variable_names[j] for j in free], [problem.constraint_names[i] for i in chosen]
    part = extract(
        problem,
        chosen,
        free,
        point,
        start=point[free],
        disjunctions=within(problem, chosen, free),
        given_variable_names=names[0],
        given_constraint_names=names[1],
    )
    return Submodel(Model(part), chosen, free)
