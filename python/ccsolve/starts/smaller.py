"""Start points from smaller problems: techniques A and B1 of Lee and Wah, section 3."""

from collections.abc import Callable

import numpy as np

from cc_core._types import Indices, Reals
from ccsolve.model.model import Model
from ccsolve.model.structure import Layout
from ccsolve.model.submodel import cut, variables_of

Solve = Callable[[Model, Reals | None], Reals]  # the best point found for a small model, from a start or none
_FIRST_BLOCKS = 16
_SETTLED = 0.05  # relative change of the global variables


def _solve_rows(model: Model, rows: Indices, guess: Reals | None, solve: Solve) -> Reals:
    """The solution of those rows alone, with NaN for the variables that they do not use."""
    variables, x = variables_of(model, rows), np.full(model.n_variables, np.nan)
    if len(variables):
        x[variables] = solve(cut(model, rows, variables, x), None if guess is None else guess[variables])
    return x


def _spread(layout: Layout, solved: Indices, x: Reals, stretch: bool) -> Reals:
    """Carry the solved rows' values along each family, place by place in its rows.

    They are interpolated where they stand, or stretched over the whole family.
    """
    (indptr, columns), model = layout.model._pattern, layout.model
    is_solved, position = np.zeros(model.n_constraints, bool), np.zeros(model.n_constraints)
    is_solved[solved], position[layout.order] = True, np.arange(len(layout.order))
    full = np.full_like(x, np.nan) if stretch else x.copy()
    for family in layout.families:
        family = family[np.argsort(position[family], kind="stable")]
        known = np.flatnonzero(is_solved[family])
        if not len(known) or len(family) == 1:
            continue
        where = np.linspace(0, len(family) - 1, len(known)) if stretch else known
        for place in range(indptr[family[0] + 1] - indptr[family[0]]):
            variables = columns[indptr[family] + place]
            values = np.interp(np.arange(len(family)), where, x[variables[known]])
            full[variables] = np.where(np.isnan(full[variables]), values, full[variables])
    full = np.where(np.isnan(full) | layout.is_global, x, full)
    return np.clip(np.where(np.isnan(full), model.x0, full), *model._limits[:2])


def by_sampling(layout: Layout, solve: Solve) -> Reals:
    """A: solve ever more blocks until the global variables settle (equation 5), and interpolate between them."""
    model, blocks = layout.model, layout.block[layout.order[layout.block_starts]]
    count, guess = _FIRST_BLOCKS, None
    while True:
        sampled = (
            blocks[np.unique(np.linspace(0, len(blocks) - 1, count).round().astype(int))] if len(blocks) else blocks
        )
        rows = np.flatnonzero(np.isin(layout.block, sampled) & ~layout.is_long)
        x = _spread(layout, rows, _solve_rows(model, rows, guess, solve), stretch=False)
        if guess is not None:
            new, old = abs(x[layout.is_global]), abs(guess[layout.is_global])
            if (abs(new - old) <= _SETTLED * (old + 1)).all():
                return x
        if count > 0.1 * len(blocks):
            return x
        count, guess = 2 * count, x


def by_stretching(layout: Layout, solve: Solve, share: float = 0.1) -> Reals:
    """B1: solve the first stretch of rows, and stretch its solution over them all."""
    rows = np.sort(layout.order[: min(max(round(share * len(layout.order)), 20), 2000)])
    return _spread(layout, rows, _solve_rows(layout.model, rows, None, solve), stretch=True)


def by_structure(layout: Layout, solve: Solve) -> Reals:
    """The start from the technique that suits the layout."""
    return (by_sampling if layout.has_small_blocks else by_stretching)(layout, solve)
