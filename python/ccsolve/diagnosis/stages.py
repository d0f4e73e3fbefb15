"""The order in which a model can be solved, and where that comes to a stop."""

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Reals
from ccsolve.diagnosis.subproblems import Subproblems, only
from ccsolve.presolve.triangular import Matching, Part

_LAUNCHES = 4  # before a stage is blamed
_STRIDE = 8  # by which the probes spread out while they succeed


class Stages:
    """The triangular blocks of the determined part in order, then all other rows as one last stage."""

    def __init__(self, matching: Matching) -> None:
        self.blocks = blocks = matching.blocks()
        # With degrees of freedom the blocks depend on the matching, so those do not count.
        self.determined = np.flatnonzero(~np.isin(blocks.rows[blocks.starts[:-1]], matching.underdetermined().rows))
        self.last = len(self.determined)
        of_block = np.full(len(blocks), self.last)
        of_block[self.determined] = np.arange(self.last)
        self.of = np.r_[np.full(matching.n, -1), np.full(matching.m, self.last)]  # each condition; bounds come first
        self.of[matching.n + blocks.rows] = np.repeat(of_block, np.diff(blocks.starts))

    def block(self, stage: int) -> Part | None:
        return self.blocks.part(int(self.determined[stage])) if 0 <= stage < self.last else None

    def latest(self, conditions: Flags) -> int:
        return int(self.of[conditions].max(initial=-1))

    def up_to_failure(self, subproblems: Subproblems, limits: Bounds, x: Reals) -> tuple[Flags, Reals]:
        """Return the conditions of the fewest stages with no point found, and a point that satisfies all but the last.

        A solver that works block by block stops there. Others spread the violation upstream, hence the bisection.
        """

        def first_violated(x: Reals) -> int:
            return int(self.of[subproblems.violated(limits, x) & subproblems.is_row].min(initial=self.last))

        low, high, stride = first_violated(x), self.last, 1  # the stages before `low` hold; those up to `high` do not
        while low < high:
            probe = min(low + stride - 1, (low + high) // 2)
            moved, holds = subproblems.solve(only(limits, self.of <= probe), x, _LAUNCHES if probe == low else 0)
            if (reached := first_violated(moved)) > low:
                x, low = moved, reached
            if holds:
                stride *= _STRIDE
            else:
                high = probe
        return self.of <= low, x
