"""Smaller models cut from a compiled one."""

from dataclasses import replace
from typing import Any

import numpy as np

from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.expression.graph import Functions
from cc_core.expression.restrict import restrict
from cc_core.support.bounds import Bounds
from cc_core.support.errors import ModelError
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.model.disjunctions import Disjunctions
from ccsolve.model.problem import Problem


def variables_of(problem: Problem, rows: Indices) -> Indices:
    chosen = np.zeros(problem.n_constraints, bool)
    chosen[rows] = True
    return np.unique(problem.pattern[1][np.repeat(chosen, np.diff(problem.pattern[0]))]).astype(np.intp)


def within(problem: Problem, rows: Indices, variables: Indices, chosen: Flags | None = None) -> Disjunctions | None:
    """Return the disjunctions, or the chosen ones, that use only those rows and variables, numbered as they are."""
    disjunctions, n = problem.disjunctions, problem.n_variables
    if disjunctions and chosen is not None:
        disjunctions = disjunctions.take(chosen)
    if disjunctions is None:
        return None
    numbers = np.full(n + problem.n_constraints, -1)
    numbers[np.r_[variables, n + rows]] = np.arange(len(variables) + len(rows))
    return disjunctions.renumbered(numbers)


def _with_slacks(functions: Functions, first_row: int, prices: Reals) -> Functions:
    """Give each row from `first_row` on two priced slacks, one of either sign: a smooth form of |violation|."""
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


def extract(
    problem: Problem, rows: Indices, variables: Indices, x: Reals, penalties: Reals | None = None, **details: Any
) -> Problem:
    """Cut out a submodel. A variable outside `variables` stays at x, or is left out with its terms where x is NaN.

    The last rows, one for each of `penalties`, may be violated at that price.
    """
    if problem.functions is None:
        raise ModelError("a submodel needs an algebraic model, not Python functions")
    n_slacks = 0 if penalties is None else 2 * len(penalties)
    functions = restrict(problem.functions, rows.astype(np.int32), variables.astype(np.int32), x, n_slacks)
    if penalties is not None and n_slacks:
        functions = _with_slacks(functions, len(rows) - len(penalties), problem.sense * penalties)
    lower, upper = details.pop("bounds", None) or problem.given_bounds.take(variables)
    return Problem(
        TapeEvaluator(functions),
        Bounds(np.r_[lower, np.zeros(n_slacks)], np.r_[upper, np.full(n_slacks, np.inf)]),
        problem.given_row_bounds.take(rows),
        integrality=np.r_[problem.is_integer[variables], np.zeros(n_slacks, bool)],
        maximize=problem.maximize,
        **details,
    )


def relaxation(problem: Problem) -> Problem:
    """Return the same problem with every variable continuous, and no disjunction."""
    return replace(problem, integrality=None, disjunctions=None)
