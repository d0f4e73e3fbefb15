"""Propagation through rows and disjunctions in turn: bounds rule sides out, and the sides left narrow the bounds."""

import numpy as np

from cc_core.support.bounds import Bounds
from ccsolve.model.disjunctions import Sides
from ccsolve.presolve.lifted import Lifted
from ccsolve.presolve.propagation import propagator_for

_TURNS = 20
_ROUNDS = 8  # through the rows, in each turn


class SideTightener:
    """For one thread. It keeps every point of the lifted model that meets the rows and rules within `slack`."""

    def __init__(self, lifted: Lifted, slack: float, tolerance: float) -> None:
        self.disjunctions = lifted.disjunctions
        self.slack = slack
        self.tolerance = tolerance
        self.propagator = propagator_for(lifted.problem, slack)

    def __call__(self, bounds: Bounds, sides: Sides) -> tuple[Bounds, Sides] | None:
        """Narrow the bounds and the sides. Return None if no point lies within them."""
        disjunctions = self.disjunctions
        for _ in range(_TURNS):
            narrower = self.propagator.tighten(*disjunctions.narrowed(bounds, sides, self.slack), _ROUNDS)
            if narrower is None:
                return None
            bounds = Bounds(*narrower)
            left = disjunctions.spanning(disjunctions.possible(bounds, self.tolerance) & disjunctions.among(sides))
            if (left.first > left.last).any():
                return None
            if np.array_equal(left, sides):
                break
            sides = left
        return bounds, sides
