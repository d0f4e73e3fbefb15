"""Whether a model's sparse factor fills in so much that a search should do without it."""

import math
from dataclasses import dataclass
from functools import cached_property

from cc_core.linalg.separator import widest_separator
from cc_core.support.clock import Clock
from ccsolve.local.newton import analysed
from ccsolve.model.problem import Problem

_CHEAP_FLOPS = 1e9  # of a factorisation, which then takes under a tenth of a second
_FLOPS_PER_ENTRY = 1000  # of the Jacobian; a few such factorisations cost as much as a whole solve without any
_FRONTS = 4  # the flops of a factorisation over the cube of its widest separator, roughly, on grids and random rows
_MANY_ENTRIES = 200_000  # from here on, an ordering that may never be needed is worth saving
_VERY_WIDE = 10_000  # a front of this order takes most of a gigabyte
_FLOPS_PER_SECOND = 4e8  # of a time limit: at this rate there is time for 30 factorisations
_LEAST_SECONDS = 25  # a shorter limit counts as this, since a factor that takes under a second needs little memory
_UNLIMITED_SECONDS = 600  # stands in for no time limit, which keeps the factor to a gigabyte or two


@dataclass(eq=False)
class Fill:
    """The estimates for one search. A model whose factor is cheap pays at most for one breadth-first search."""

    problem: Problem
    until_feasible: bool
    time_limit: float | None
    clock: Clock

    @property
    def is_huge(self) -> bool:
        """Say whether trying without a factor is quicker than finding out what one would cost."""
        if len(self.problem.pattern[1]) <= _MANY_ENTRIES or not self._is_wide:
            return False
        return self.until_feasible or not self.problem.has_objective or self._width >= _VERY_WIDE

    @property
    def may_be_costly(self) -> bool:
        """Say whether to try without a factor first."""
        return self.is_huge or self.is_costly

    @property
    def is_costly(self) -> bool:
        """Say whether a solve with no factorisation is likely to be the quicker one."""
        return self._is_wide and self._flops > self._cheap_flops

    @property
    def is_out_of_reach(self) -> bool:
        """Say whether a solve by factorisations would not end within the time limit."""
        return self._is_wide and self._flops > self._most_flops

    @cached_property
    def _width(self) -> int:
        problem = self.problem
        return widest_separator(*problem.pattern, problem.n_variables, _VERY_WIDE) if problem.is_large else 0

    @cached_property
    def _is_wide(self) -> bool:
        return _FRONTS * self._width**3 > self._cheap_flops

    @property
    def _cheap_flops(self) -> float:
        return max(_CHEAP_FLOPS, _FLOPS_PER_ENTRY * len(self.problem.pattern[1]))

    @property
    def _most_flops(self) -> float:
        seconds = _UNLIMITED_SECONDS if self.time_limit is None else max(self.time_limit, _LEAST_SECONDS)
        return max(self._cheap_flops, _FLOPS_PER_SECOND * seconds)

    @cached_property
    def _flops(self) -> float:
        """Run the ordering, which the solvers then share. It gives up once the factor is out of reach."""
        try:
            return analysed(self.problem, self.clock, with_hessian=False, most_flops=self._most_flops).flops
        except (MemoryError, TimeoutError):
            return math.inf
