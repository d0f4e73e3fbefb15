"""Finite differences that stay within the bounds and share evaluations between independent columns."""

from collections.abc import Callable

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.model.problem import INFINITE

_CENTRAL, _ONE_SIDED = 6e-6, 1.5e-8  # the cube and the square root of the rounding unit: the best relative steps
_RESOLVED = 1e-13  # a smaller relative change of a value is mostly rounding
_GROWTH = 1e4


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
    """The derivatives at (rows, columns): central, or one-sided at a bound or beside an undefined value.

    A step is a share of the variable's size. Near zero the start or the bounds stand in for that, and if the
    step is then lost in rounding, it grows.
    """

    def __init__(self, rows: Indices, columns: Indices, n_rows: int, bounds: Bounds) -> None:
        self.rows, self.columns, self.n_rows, self.bounds = rows, columns, n_rows, bounds
        self.colours = _colours(rows, columns, n_rows, len(bounds.lower))
        self.expect(None)

    def expect(self, x0: Reals | None) -> None:
        """Take the variables' typical sizes from a start, where it is not zero, and else from their bounds."""
        sizes = np.maximum(abs(self.bounds.lower), abs(self.bounds.upper))
        sizes = np.where((sizes > 0) & (sizes < INFINITE), sizes, 1.0)
        sizes = sizes if x0 is None else np.where((abs(x0) > 0) & np.isfinite(x0), abs(x0), sizes)
        self.least_size, self.greatest_size = np.minimum(sizes, 1.0), np.maximum(sizes, 1.0)

    def __call__(self, function: Callable[[Reals], Reals], x: Reals) -> Reals:
        sizes = self.least_size
        slopes, is_resolved = self._with_sizes(function, x, sizes, np.arange(self.colours.max() + 1))
        while (is_lost := (np.bincount(self.columns, is_resolved, len(x)) == 0) & (sizes < self.greatest_size)).any():
            sizes = np.where(is_lost, np.minimum(_GROWTH * sizes, self.greatest_size), sizes)
            if not (is_lost := is_lost & (sizes > abs(x))).any():
                break
            again, redo = self._with_sizes(function, x, sizes, np.unique(self.colours[is_lost])), is_lost[self.columns]
            slopes, is_resolved = np.where(redo, again[0], slopes), np.where(redo, again[1], is_resolved)
        return slopes

    def _with_sizes(
        self, function: Callable[[Reals], Reals], x: Reals, sizes: Reals, colours: Indices
    ) -> tuple[Reals, Flags]:
        """The slopes in the columns of those colours, and which of them stand out from rounding."""
        step = _CENTRAL * np.maximum(abs(x), 1e-2 * sizes)
        room = np.maximum(self.bounds.upper - x, 0), np.maximum(x - self.bounds.lower, 0)
        step = np.where(np.minimum(*room) >= step, step, _ONE_SIDED * np.maximum(abs(x), sizes))
        ends = x + np.minimum(step, room[0]), x - np.minimum(step, room[1])
        picks = np.searchsorted(colours, self.colours[self.columns]).clip(max=len(colours) - 1), self.rows
        high, low = (np.array([function(np.where(self.colours == c, end, x)) for c in colours])[picks] for end in ends)
        above, below = ends[0][self.columns], ends[1][self.columns]
        if not (np.isfinite(high).all() and np.isfinite(low).all()):
            here, at = function(x)[self.rows], x[self.columns]
            above, below = np.where(np.isfinite(high), above, at), np.where(np.isfinite(low), below, at)
            high, low = np.where(np.isfinite(high), high, here), np.where(np.isfinite(low), low, here)
        with np.errstate(invalid="ignore"):
            slopes = (high - low) / np.where(above > below, above - below, np.inf)
            return slopes, ~(abs(high - low) <= _RESOLVED * abs(high))
