"""Finite differences that find the Jacobian's sparsity by themselves."""

import contextlib
from collections.abc import Iterable

import numpy as np

from cc_core.evaluation.stencil import Stencil
from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.model.problem import sums_by
from ccsolve.model.sources.differences import LONGEST, Differences, Function, OutOfTimeError

_NEARBY = 1e-4  # of a variable's size: the step that shows whether a row depends on it near a point
_FEW_VARIABLES = 5  # with no more, checking a pattern costs as many calls as the pattern could save
_DENSE_SHARE = 0.8  # of a Jacobian's entries: with as many, the rest are not worth checking
_SUSPECTS = 4  # rows that are examined after a failed check


class LearningDifferences(Differences):
    """Colours the entries seen so far, and checks at every point that they are still all.

    A branch in the function can bring new entries anywhere, so no sample of points would settle the pattern.
    """

    def __init__(self, n_rows: int, bounds: Bounds, start: Reals | None = None) -> None:
        nothing = np.empty(0, np.intp)
        super().__init__(nothing, nothing, n_rows, bounds, start)
        self.shape = n_rows, len(bounds.lower)
        self.has_scanned = False
        self.listed: Indices | None = None  # the entries that it returns, as flat indices; None for all
        if self.shape[1] <= _FEW_VARIABLES:
            self._make_dense()

    def __call__(self, function: Function, x: Reals, here: Reals | None = None, is_rough: bool = False) -> Reals:
        here = function(x) if here is None else here
        with np.errstate(invalid="ignore", over="ignore"):
            stencil, slopes = self._checked_slopes(function, x, here, is_rough)
        keys = self._keys(stencil)
        if self.listed is None:
            return slopes if self._is_dense(stencil) else sums_by(keys, slopes, self.shape[0] * self.shape[1])
        if len(keys) == len(self.listed):
            return slopes
        positions = np.searchsorted(keys, self.listed)
        if not is_rough:  # a row with a slope that cannot be returned has no true gradient
            is_missed = slopes != 0
            is_missed[positions] = False
            slopes[np.isin(stencil.rows, stencil.rows[is_missed])] = np.nan
            self.has_missed |= bool(is_missed.any())
        return slopes[positions]

    def suits_rough(self, function: Function, x: Reals, here: Reals, slopes: Reals) -> bool:
        stencil = self.stencil
        if self.listed is None:
            return self._confirms(stencil, function, x, here, slopes[self._keys(stencil)])
        return len(slopes) == len(stencil.rows) and self._confirms(stencil, function, x, here, slopes)

    def lengths(self, function: Function, x: Reals) -> Reals:
        self._scan_once(function, x, function(x))
        return super().lengths(function, x)

    def fix_entries(self, function: Function, points: Iterable[Reals]) -> Indices | None:
        """Return from now on only the entries seen at these points, unless some row is undefined at them all."""
        is_seen = np.zeros(self.shape[0], bool)
        with contextlib.suppress(OutOfTimeError):  # an entry that appears later is noticed then
            for x in points:
                here = function(x)
                is_seen |= np.isfinite(here)
                if np.isfinite(here).any() and not self._is_dense(self.stencil):
                    self._checked_slopes(function, x, here, True)
        self.listed = self._keys(self.stencil) if is_seen.all() else None
        return self.listed

    def _keys(self, stencil: Stencil) -> Indices:
        return stencil.rows.astype(np.intp) * self.shape[1] + stencil.columns

    def _is_dense(self, stencil: Stencil) -> bool:
        return len(stencil.rows) == self.shape[0] * self.shape[1]

    def _make_dense(self) -> None:
        rows, columns = np.indices(self.shape).reshape(2, -1)
        self.stencil = Stencil(rows, columns, *self.shape)
        self.has_scanned = True

    def _checked_slopes(self, function: Function, x: Reals, here: Reals, is_rough: bool) -> tuple[Stencil, Reals]:
        self._scan_once(function, x, here)
        stencil = self.stencil  # read once, since threads share a model
        slopes, errors = self._slopes(stencil, function, x, here, is_rough)
        if self._is_dense(stencil) or not (misfits := self._misfits(stencil, function, x, here, slopes, errors)).any():
            return stencil, slopes
        suspects = [row for row in np.argsort(-misfits)[:_SUSPECTS] if misfits[row]]
        steps = _NEARBY * self.weights * np.maximum(abs(x), self.least_sizes)
        for ends in self.bounds.clip(x + steps), self.bounds.clip(x - steps):
            if any(function(np.where(_in_row(stencil, row), x, ends))[row] != here[row] for row in suspects):
                self._scan(function, x, here, ends)
        if (wider := self.stencil) is stencil:  # it was noise, or a kink
            return stencil, slopes
        return wider, self._slopes(wider, function, x, here, is_rough)[0]

    def _scan_once(self, function: Function, x: Reals, here: Reals) -> None:
        if not self.has_scanned and np.isfinite(here).any():
            steps = LONGEST * self.weights * np.maximum(abs(x), self.greatest_sizes)
            self._scan(function, x, here, self._ends(x, steps))

    def _scan(self, function: Function, x: Reals, here: Reals, ends: Reals) -> None:
        """Move one variable at a time to its end, and add the entries of the rows that change."""
        n_rows, n = self.shape
        found = [self._keys(self.stencil)]
        is_defined = np.isfinite(here)
        for j in np.flatnonzero(ends != x):
            moved = x.copy()
            moved[j] = ends[j]
            found.append(((function(moved) != here) & is_defined).nonzero()[0] * n + j)
        keys = np.unique(np.concatenate(found))
        if len(keys) > len(found[0]):
            self.stencil = Stencil(keys // n, keys % n, n_rows, n)
        if len(keys) > _DENSE_SHARE * n * n_rows:
            self._make_dense()
        self.has_scanned = True


def _in_row(stencil: Stencil, row: int) -> Flags:
    return np.bincount(stencil.columns[stencil.rows == row], minlength=stencil.n) > 0
