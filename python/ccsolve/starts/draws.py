"""The core's random starts, set up for one model."""

from functools import cached_property

import numpy as np

from cc_core.multistart.draws import Draws, Move
from cc_core.structure.separations import separations
from cc_core.support.bounds import Bounds
from cc_core.support.types import Ints, Reals
from ccsolve.model.problem import Problem

_N_TRIAL_SWAPS = 6


class RandomStarts:
    """Draws within `bounds`, and within the user's `suggested` box if there is one."""

    def __init__(self, problem: Problem, bounds: Bounds, suggested: Bounds | None) -> None:
        self.problem = problem
        self.bounds = bounds
        self.suggested = suggested and Bounds(*(np.ascontiguousarray(side, float) for side in suggested))
        self._may_swap: bool | None = None

    def in_units(self, units: Reals) -> Draws:
        return Draws(self.bounds, units, self.suggested)

    def rearranging(self, units: Reals, rng: np.random.Generator) -> Draws:
        """Return draws that also move and swap whole objects, if the model has rows that keep objects apart."""
        if not self._separations:
            return self.in_units(units)
        if self._may_swap is None:
            self._may_swap = self._objects_differ(self.in_units(units)(Move.WIDE, int(rng.integers(1 << 62))), rng)
        return Draws(self.bounds, units, self.suggested, self._separations, self._may_swap)

    @cached_property
    def _separations(self) -> tuple[Ints, Ints] | None:
        problem = self.problem
        lower, upper = problem.row_bounds
        found = problem.functions and separations(problem.functions, (lower < upper) & (problem.degrees[:-1] > 1))
        return found if found and len(found[1]) else None

    def _objects_differ(self, x: Reals, rng: np.random.Generator) -> bool:
        """Say whether swapping two objects at x changes more than the order of the rows."""
        assert self._separations
        starts, pairs = self._separations
        rows = self.problem.row_bounds
        points = np.tile(x, (1 + _N_TRIAL_SWAPS, 1))
        for point, k in zip(points[1:], rng.integers(len(starts) - 1, size=_N_TRIAL_SWAPS)):
            swapped = pairs[starts[k] : starts[k + 1]]
            point[swapped] = x[swapped[:, ::-1]]
        values = self.problem.evaluator.values(points)
        values[:, :-1] = np.sort(values[:, :-1] - np.where(rows.lower > -np.inf, *rows))
        return not np.allclose(values, values[0], 1e-9, 0)
