"""Where solving block after block comes to a stop."""

from dataclasses import dataclass

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Reals
from ccsolve.diagnosis.subproblems import Subproblems, only
from ccsolve.presolve.triangular import Matching, Part


@dataclass(frozen=True)
class Failure:
    x: Reals  # the blocks before the failed one hold here
    conditions: Flags  # all bounds, and the rows up to the failure
    block: Part | None  # None if the rows that failed are inequalities, spare, or have degrees of freedom
    number: int
    n_blocks: int


def locate_failure(subproblems: Subproblems, matching: Matching, limits: Bounds, x: Reals) -> Failure:
    """The shortest run of blocks, in triangular order, for which no point is found. x fails the limits.

    A solver that works block by block stops at the failure. Others spread the violation upstream, hence the bisection.
    """
    blocks, n = matching.blocks(), subproblems.n
    # With degrees of freedom the blocks depend on the matching, so only the determined ones count.
    determined = np.flatnonzero(~np.isin(blocks.rows[blocks.starts[:-1]], matching.underdetermined().rows))
    last = len(determined)  # the stage of all other rows
    stage_of_block = np.full(len(blocks), last)
    stage_of_block[determined] = np.arange(last)
    stage = np.r_[np.full(n, -1), np.full(matching.m, last)]
    stage[n + blocks.rows] = np.repeat(stage_of_block, np.diff(blocks.starts))

    def first_violated(x: Reals) -> int:
        return int(stage[n:][subproblems.violated(limits, x)[n:]].min(initial=last))

    low, high = first_violated(x), last  # the stages before `low` hold, and those up to `high` do not
    stride = 1
    while low < high:
        probe = min(low + stride - 1, (low + high) // 2)
        moved, holds = subproblems.solve(only(limits, stage <= probe), x)
        reached = first_violated(moved)
        if reached > low:
            x, low = moved, reached
        if holds:
            stride *= 8
        else:
            high = probe
    low = min(low, last)
    block = blocks.part(int(determined[low])) if low < last else None
    return Failure(x, stage <= low, block, low, last)
