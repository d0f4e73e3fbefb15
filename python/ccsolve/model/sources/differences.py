"""Derivatives by finite differences, with every call inside the bounds. The core's `Stencil` chooses the steps."""

from collections.abc import Callable

import numpy as np

from cc_core.evaluation.stencil import Stencil
from cc_core.support.bounds import Bounds
from cc_core.support.types import Indices, Reals
from ccsolve.model.problem import INFINITE, sums_by

Function = Callable[[Reals], Reals]

# Steps, relative to a variable's size.
_CENTRAL = 6e-6  # the cube root of the rounding unit, which is best on a well-scaled function
_FORWARD = 1.5e-8  # its square root
LONGEST = 0.1
_NEAR_ZERO = 1e-2  # of a variable's typical size: the least that its first step is relative to
_OFFSET = 0.02  # a variable whose length is a smaller share of its value has an offset
_CONFIRMED = 1e-3  # of a length: about the longest step that the stencil accepts
# The relative errors that a check along one direction lets pass.
_ROUGH = 1e-3
_FINE = 1e-6


class OutOfTimeError(Exception):
    """Raised in place of a call of the function, to abandon a derivative."""


class Differences:
    """The derivatives of a function at the entries (`rows`, `columns`), which the caller knows to be all."""

    has_missed = False  # whether a slope has appeared for which the pattern has no room

    def __init__(
        self, rows: Indices, columns: Indices, n_rows: int, bounds: Bounds, start: Reals | None = None
    ) -> None:
        self.stencil = Stencil(rows, columns, n_rows, len(bounds.lower))
        self.bounds = bounds
        sizes = np.maximum(abs(bounds.lower), abs(bounds.upper))
        sizes = np.where((sizes > 0) & (sizes < INFINITE), sizes, 1.0)
        typical = sizes if start is None else np.where((abs(start) > 0) & np.isfinite(start), abs(start), sizes)
        self.least_sizes = np.minimum(typical, 1.0)
        self.greatest_sizes = np.maximum(typical, 1.0)
        self.weights = 1 - np.arange(len(sizes)) * 0.618034 % 1 / 2  # unequal, so that no errors cancel

    def __call__(self, function: Function, x: Reals, here: Reals | None = None, is_rough: bool = False) -> Reals:
        """Return the slopes at x. Rough ones take half the calls, and are good only where `suits_rough`."""
        return self._slopes(self.stencil, function, x, function(x) if here is None else here, is_rough)[0]

    def suits_rough(self, function: Function, x: Reals, here: Reals, slopes: Reals) -> bool:
        """Say whether a forward step confirms accurate slopes. Noise, an offset or an odd scale may prevent it."""
        return self._confirms(self.stencil, function, x, here, slopes)

    def lengths(self, function: Function, x: Reals) -> Reals:
        """Return the distance over which the function bends along each variable, where that is far below its value.

        Such a variable has an offset, as a date has. For the others the length is infinite.
        """
        stencil = self.stencil
        slopes, bends, steps = self._central(stencil, function, x, function(x))
        lengths = np.full(len(x), np.inf)
        is_short = (bends > 0) & (steps < _OFFSET * _CENTRAL * abs(x[stencil.columns]))
        own = steps[is_short] * np.maximum(abs(slopes[is_short]) / bends[is_short], 1 / _CONFIRMED)
        np.minimum.at(lengths, stencil.columns[is_short], own)
        return np.where(lengths < _OFFSET * abs(x), lengths, np.inf)

    def _confirms(self, stencil: Stencil, function: Function, x: Reals, here: Reals, slopes: Reals) -> bool:
        misfits = self._misfits(stencil, function, x, here, slopes, _ROUGH * abs(slopes))
        return bool(np.isfinite(here).all() and not misfits.any())

    def _slopes(
        self, stencil: Stencil, function: Function, x: Reals, here: Reals, is_rough: bool
    ) -> tuple[Reals, Reals]:
        """Return the slopes, and by how much each may differ from a forward difference."""
        if is_rough:
            slopes = stencil.secants(function, x, here, self._ends(x, _FORWARD * np.maximum(abs(x), self.least_sizes)))
            if np.isfinite(slopes).all():
                return slopes, _ROUGH * abs(slopes)
        slopes, bends, _ = self._central(stencil, function, x, here)
        return slopes, _FINE * abs(slopes) + bends

    def _central(self, stencil: Stencil, function: Function, x: Reals, here: Reals) -> Reals:
        first = _CENTRAL * np.maximum(abs(x), _NEAR_ZERO * self.least_sizes)
        longest = LONGEST * np.maximum(abs(x), self.greatest_sizes)
        return stencil.slopes(function, x, here, self.bounds, first, longest)

    def _ends(self, x: Reals, steps: Reals) -> Reals:
        """Return where the steps lead, each turned round if its bound is in the way and the other is further."""
        lower, upper = self.bounds
        has_room = np.minimum(x - lower, steps) <= upper - x
        return np.where(has_room, np.minimum(x + steps, upper), np.maximum(x - steps, lower))

    def _misfits(
        self, stencil: Stencil, function: Function, x: Reals, here: Reals, slopes: Reals, errors: Reals
    ) -> Reals:
        """Step along all variables at once. For each row, return the share of its change that slopes do not explain.

        It is 0 for a row that is within the slopes' `errors`.
        """
        ends = self._ends(x, _FORWARD * self.weights * np.maximum(abs(x), self.least_sizes))
        steps = (ends - x)[stencil.columns]
        changes = function(ends) - here
        gaps = abs(changes - sums_by(stencil.rows, slopes * steps, len(here)))
        is_unexplained = gaps > sums_by(stencil.rows, errors * abs(steps), len(here)) + 4 * np.spacing(abs(here))
        return np.divide(gaps, gaps + abs(changes), out=np.zeros(len(here)), where=is_unexplained)
