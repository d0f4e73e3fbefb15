"""Smaller models cut from a compiled one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core._errors import ModelError
from cc_core._graph import Functions
from cc_core._restrict import restrict
from cc_core._tape_evaluator import TapeEvaluator
from cc_core._types import Indices, Reals
from ccsolve.model.load import load
from ccsolve.model.model import Limits, Model


@dataclass(frozen=True, eq=False)
class Submodel:
    model: Model
    rows: Indices  # of the whole model, in the submodel's order
    variables: Indices


def variables_of(model: Model, rows: Indices) -> Indices:
    chosen = np.zeros(model.n_constraints, bool)
    chosen[rows] = True
    return np.unique(model._pattern[1][np.repeat(chosen, np.diff(model._pattern[0]))]).astype(np.intp)


def _with_slacks(functions: Functions, first_row: int, prices: Reals) -> Functions:
    """Each row from `first_row` on gets two priced slacks, one of either sign: a smooth form of |violation|."""
    roots, indptr, indices, coefficients = functions.arrays
    count = len(prices)
    slacks = np.arange(functions.n - 2 * count, functions.n)
    owners = np.r_[np.repeat(first_row + np.arange(count), 2), np.full(2 * count, functions.m)]
    places = indptr[owners + 1]
    return Functions(
        functions.graph,
        roots,
        (indptr + np.r_[0, np.cumsum(np.bincount(owners, minlength=functions.m + 1))]).astype(np.int32),
        np.insert(indices, places, np.r_[slacks, slacks]),
        np.insert(coefficients, places, np.r_[np.tile([1.0, -1.0], count), np.repeat(prices, 2)]),
    )


def cut(
    model: Model, rows: Indices, variables: Indices, x: Reals, penalties: Reals | None = None, **details: Any
) -> Model:
    """A variable outside `variables` stays at x, or is left out with its terms where x is NaN.

    The last rows, one for each of `penalties`, may be violated at that price.
    """
    if model._functions is None:
        raise ModelError("a submodel needs an algebraic model, not Python functions")
    n_slacks = 0 if penalties is None else 2 * len(penalties)
    functions = restrict(model._functions, rows.astype(np.int32), variables.astype(np.int32), x, n_slacks)
    if penalties is not None and n_slacks:
        functions = _with_slacks(functions, len(rows) - len(penalties), model._sense * penalties)
    lower, upper = details.pop("bounds", None) or (model.lower[variables], model.upper[variables])
    limits = Limits(
        np.r_[lower, np.zeros(n_slacks)],
        np.r_[upper, np.full(n_slacks, np.inf)],
        model.constraint_lower[rows],
        model.constraint_upper[rows],
    )
    is_integer = np.r_[model.is_integer[variables], np.zeros(n_slacks, bool)]
    return Model(TapeEvaluator(functions), limits, is_integer=is_integer, maximize=model.maximize, **details)


def relaxation(model: Model) -> Model:
    """The same model with every variable continuous."""
    return Model(model._evaluator, model._limits, x0=model.x0 if model.has_start else None, maximize=model.maximize)


def _indices(given: ArrayLike, size: int, what: str) -> Indices:
    try:
        return np.unique(np.arange(size)[np.asarray(given)] if np.size(given) else np.zeros(0, np.intp))
    except IndexError as error:
        raise ValueError(f"{what} must be indices below {size}, or a mask of that length: {error}") from None


def submodel(model: Any, rows: ArrayLike, x: ArrayLike, variables: ArrayLike | None = None) -> Submodel:
    """Some rows and the objective, over `variables` (by default those rows' own), the others fixed at x."""
    whole: Model = load(model)
    point, chosen = whole._point(x), _indices(rows, whole.n_constraints, "rows")
    free = variables_of(whole, chosen) if variables is None else _indices(variables, whole.n_variables, "variables")
    if not len(free) or not np.isfinite(point).all():
        raise ValueError("a submodel needs at least one variable, and a finite x")
    names = [whole.variable_names[j] for j in free], [whole.constraint_names[i] for i in chosen]
    part = cut(whole, chosen, free, point, x0=point[free], variable_names=names[0], constraint_names=names[1])
    return Submodel(part, chosen, free)
