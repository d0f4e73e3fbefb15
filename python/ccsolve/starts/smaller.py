"""Start points from smaller problems: techniques A and B1 of Lee and Wah, section 3."""

from collections.abc import Callable

import numpy as np

from cc_core.support.types import Indices, Reals
from ccsolve.model.problem import Problem
from ccsolve.presolve.structure import RowOrder
from ccsolve.presolve.submodel import extract, variables_of

Solve = Callable[[Problem, Reals | None], Reals]  # the best point found for a small model, from a start or none
_FIRST_BLOCKS = 16
_CONVERGED = 0.05  # relative change of the global variables


def _solve_rows(problem: Problem, rows: Indices, guess: Reals | None, solve: Solve) -> Reals:
    """Solve those rows alone. The variables that they do not use are NaN."""
    variables = variables_of(problem, rows)
    x = np.full(problem.n_variables, np.nan)
    if len(variables):
        x[variables] = solve(extract(problem, rows, variables, x), None if guess is None else guess[variables])
    return x


def _spread(row_order: RowOrder, solved: Indices, x: Reals, stretch: bool) -> Reals:
    """Carry the solved rows' values along each family, entry by entry in its rows.

    They are interpolated where they stand, or stretched over the whole family.
    """
    problem = row_order.problem
    indptr, columns = problem.pattern
    is_solved = np.zeros(problem.n_constraints, bool)
    is_solved[solved] = True
    position = np.zeros(problem.n_constraints)
    position[row_order.order] = np.arange(len(row_order.order))
    full = np.full_like(x, np.nan) if stretch else x.copy()
    for family in row_order.families:
        family = family[np.argsort(position[family], kind="stable")]
        known = np.flatnonzero(is_solved[family])
        if not len(known) or len(family) == 1:
            continue
        where = np.linspace(0, len(family) - 1, len(known)) if stretch else known
        for entry in range(indptr[family[0] + 1] - indptr[family[0]]):
            variables = columns[indptr[family] + entry]
            values = np.interp(np.arange(len(family)), where, x[variables[known]])
            full[variables] = np.where(np.isnan(full[variables]), values, full[variables])
    full = np.where(np.isnan(full) | row_order.is_global, x, full)
    return np.clip(np.where(np.isnan(full), problem.x0, full), *problem.bounds)


def by_sampling(row_order: RowOrder, solve: Solve) -> Reals:
    """Solve ever more blocks until the global variables converge (equation 5), and interpolate: technique A."""
    problem = row_order.problem
    blocks = row_order.block[row_order.order[row_order.block_starts]]
    count = _FIRST_BLOCKS
    guess = None
    while True:
        sampled = (
            blocks[np.unique(np.linspace(0, len(blocks) - 1, count).round().astype(int))] if len(blocks) else blocks
        )
        rows = np.flatnonzero(np.isin(row_order.block, sampled) & ~row_order.is_long)
        x = _spread(row_order, rows, _solve_rows(problem, rows, guess, solve), stretch=False)
        if guess is not None:
            new = abs(x[row_order.is_global])
            old = abs(guess[row_order.is_global])
            if (abs(new - old) <= _CONVERGED * (old + 1)).all():
                return x
        if count > 0.1 * len(blocks):
            return x
        count *= 2
        guess = x


def by_stretching(row_order: RowOrder, solve: Solve, share: float = 0.1) -> Reals:
    """Solve the first rows, and stretch their solution over all the rows: technique B1."""
    rows = np.sort(row_order.order[: min(max(round(share * len(row_order.order)), 20), 2000)])
    return _spread(row_order, rows, _solve_rows(row_order.problem, rows, None, solve), stretch=True)


def by_structure(row_order: RowOrder, solve: Solve) -> Reals:
    """Return the start from the technique that suits the layout."""
    return (by_sampling if row_order.has_small_blocks else by_stretching)(row_order, solve)
