"""Finite differences that stay within the bounds and share evaluations between independent columns."""

from collections.abc import Callable

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Indices, Reals


def _colours(rows: Indices, columns: Indices, n_rows: int, n: int) -> Indices:
    """Greedily, so that no row has two columns of one colour."""
    if len(rows) == n_rows * n:
        return np.arange(n)
    order = np.argsort(columns, kind="stable")
    taken, colours = [0] * n_rows, np.zeros(n, np.intp)  # a bit for each colour in a row
    for j, own in enumerate(np.split(rows[order], np.searchsorted(columns[order], np.arange(1, n)))):
        used = 0
        for i in own:
            used |= taken[i]
        free = ~used & (used + 1)
        colours[j] = free.bit_length() - 1
        for i in own:
            taken[i] |= free
    return colours


class Differences:
    """The derivatives at (rows, columns): central, or one-sided at a bound or beside an undefined value."""

    def __init__(self, rows: Indices, columns: Indices, n_rows: int, bounds: Bounds) -> None:
        self.rows, self.columns, self.n_rows, self.bounds = rows, columns, n_rows, bounds
        self.colours = _colours(rows, columns, n_rows, len(bounds.lower))

    def __call__(self, function: Callable[[Reals], Reals], x: Reals) -> Reals:
        step = 6e-6 * np.maximum(abs(x), 1e-2)
        room = np.maximum(self.bounds.upper - x, 0), np.maximum(x - self.bounds.lower, 0)
        step = np.where(np.minimum(*room) >= step, step, 1.5e-8 * np.maximum(abs(x), 1))  # each is best for its order
        ends = x + np.minimum(step, room[0]), x - np.minimum(step, room[1])
        picks = self.colours[self.columns], self.rows
        high, low = (
            np.array([function(np.where(self.colours == c, end, x)) for c in range(self.colours.max() + 1)])[picks]
            for end in ends
        )
        above, below = ends[0][self.columns], ends[1][self.columns]
        if not (np.isfinite(high).all() and np.isfinite(low).all()):
            here, at = function(x)[self.rows], x[self.columns]
            above, below = np.where(np.isfinite(high), above, at), np.where(np.isfinite(low), below, at)
            high, low = np.where(np.isfinite(high), high, here), np.where(np.isfinite(low), low, here)
        with np.errstate(invalid="ignore"):
            return (high - low) / np.where(above > below, above - below, np.inf)
