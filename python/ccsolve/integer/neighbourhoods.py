"""Neighbourhoods of a point: boxes in which a few integers are free and the others are fixed."""

from functools import cached_property
from typing import Any

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.integer.subproblems import PINNED
from ccsolve.model.problem import Problem
from ccsolve.presolve.propagation import Tightener

_BY_RELAXATION = 0.2  # the share of the neighbourhoods that follow the relaxation
_BY_ROWS = 0.8  # the share of the others that follow the rows
_GROWTH = 1.15  # of the size, after a neighbourhood was searched through in vain
_SHRINKAGE = 0.7  # after one was too large to search through
_FEWEST_FREE = 2
_PROPAGATION_ROUNDS = 4


def with_implied_fixings(problem: Problem, box: Bounds, units: Reals) -> Bounds:
    """Fix the variables that propagation pins within the box."""
    narrower = Tightener(problem)(box, _PROPAGATION_ROUNDS) or box
    return box.fixing(narrower.upper - narrower.lower <= PINNED * units, narrower.lower)


class Neighbourhoods:
    """Draws neighbourhoods of about `size` integers, and adapts the size to what can be searched through."""

    def __init__(self, problem: Problem, bounds: Bounds, rng: np.random.Generator, size: float) -> None:
        self.problem = problem
        self.bounds = bounds
        self.rng = rng
        self.size = size

    def around(self, x: Reals, relaxed: Reals | None) -> Bounds:
        is_fixed = self.problem.is_integer.copy()
        candidates = np.flatnonzero(is_fixed & (self.bounds.lower < self.bounds.upper))
        order = np.argsort(-self._priorities(x, relaxed)[candidates])
        count = max(_FEWEST_FREE, round(self.size * self.rng.uniform(0.7, 1.3)))
        is_fixed[candidates[order[:count]]] = False
        return self.bounds.fixing(is_fixed, x)

    def adapt(self, improved: bool, exhausted: bool) -> None:
        if not improved:
            size = self.size * (_GROWTH if exhausted else _SHRINKAGE)
            self.size = min(max(_FEWEST_FREE, size), self.problem.is_integer.sum())

    @cached_property
    def _incidence(self) -> Any:
        return self.problem.csr(np.ones(len(self.problem.pattern[1])), *self.problem.pattern)

    def _priorities(self, x: Reals, relaxed: Reals | None) -> Reals:
        """Rank the variables for freeing, in one of three ways."""
        chance = self.rng.random(len(x))
        if relaxed is not None and self.rng.random() < _BY_RELAXATION:
            # Prefer those in which x differs most from the relaxation (Danna, Rothberg and Le Pape, 2005).
            return chance * (abs(x - relaxed) + 0.05)
        if not self.problem.n_constraints or self.rng.random() >= _BY_ROWS:
            return chance
        # Let heat spread through the rows from a few random variables, and prefer those that it reaches.
        heat = np.zeros(len(x))
        heat[self.rng.integers(len(x), size=self.rng.integers(1, 4))] = 1
        lengths = np.maximum(np.diff(self._incidence.indptr), 1)
        for _ in range(3):
            heat += 0.2 * self._incidence.T @ (self._incidence @ heat / lengths)
        return (heat + 1e-9) * (0.3 + chance)
