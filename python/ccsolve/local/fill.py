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

    @cached_property
    def may_be_costly(self) -> bool:
        """Say whether to try without a factor first. On a huge model, that is quicker than making sure."""
        if not self.problem.is_large:
            return False
        width = widest_separator(*self.problem.pattern, self.problem.n_variables)
        if _FRONTS * width**3 <= self._cheap_flops:
            return False
        may_need_no_factor = self.until_feasible or not self.problem.has_objective or width > _VERY_WIDE
        return (may_need_no_factor and len(self.problem.pattern[1]) > _MANY_ENTRIES) or self._flops > self._cheap_flops

    @property
    def is_costly(self) -> bool:
        """Say whether a solve with no factorisation is likely to be the quicker one."""
        return self.may_be_costly and self._flops > self._cheap_flops

    @property
    def is_out_of_reach(self) -> bool:
        """Say whether a solve by factorisations would not end within the time limit."""
        return self.may_be_costly and self._flops > self._most_flops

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
