"""The least change of a bound or specification that gives the model a feasible point."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.diagnosis.conflict import Conflict
from ccsolve.diagnosis.elastic import step_towards
from ccsolve.diagnosis.subproblems import Subproblems, only, with_limit

_PRECISION = 1e-4  # of a change
_MOST_STEPS = 60
_LAUNCHES = 8
_TRIED_OF_A_KIND = 3
_MOST_CHANGES = 8  # in one repair


@dataclass(frozen=True)
class Repair:
    limits: Bounds  # the model's, changed
    x: Reals  # satisfies them


def changed_conditions(old: Bounds, new: Bounds) -> list[int]:
    return np.flatnonzero(np.not_equal(old, new).any(axis=0)).tolist()


def is_balance(subproblems: Subproblems) -> Flags:
    """Mark the equations in several variables, which are less often a specification than a law."""
    is_shared = np.r_[np.zeros(subproblems.n, bool), np.diff(subproblems.problem.pattern[0]) > 1]
    return is_shared & (subproblems.limits.lower == subproblems.limits.upper)


def rank(subproblems: Subproblems, repair: Repair) -> tuple[bool, float]:
    changed = changed_conditions(subproblems.limits, repair.limits)
    return bool(is_balance(subproblems)[changed].any()), relative_change(subproblems.limits, repair.limits)


def relative_change(old: Bounds, new: Bounds) -> float:
    """Sum the relative changes. One from zero counts as 1, so that the sum is the same in any units."""
    before = np.array(old)
    after = np.array(new)
    changes = np.where(before != after, abs(after - before) / np.maximum(abs(before), abs(after)), 0.0)
    return float(changes.max(axis=0).sum())


def candidates(conflict: Conflict, suspects: Indices) -> list[int]:
    """Choose a few members of each kind to change, since a sensitive constant is seldom the one at fault."""
    subproblems, (lower, upper) = conflict.subproblems, conflict.limits
    balances = is_balance(subproblems)
    is_zero = conflict.limits.clip(np.nan_to_num(subproblems.values(conflict.x))) == 0  # mostly a law of nature
    can_change = conflict.members & ~subproblems.is_disjunction
    members = np.flatnonzero(can_change)
    members = members[np.lexsort((-conflict.weights[members], is_zero[members]))]
    is_range = lower < upper
    is_row = subproblems.is_row
    kinds = is_range & is_row, is_range & ~is_row, (lower == upper) & ~balances, balances & ~is_zero
    groups = [suspects[can_change[suspects]], *(members[kind[members]] for kind in kinds)]
    if not any(group.size for group in groups):
        groups = [members]
    ranked = [int(group[place]) for place in range(_TRIED_OF_A_KIND) for group in groups if place < len(group)]
    return list(dict.fromkeys(ranked))


def _moved(limits: Bounds, k: int, value: float) -> Bounds:
    """Condition k, changed just enough to allow that value."""
    lower, upper = limits.lower[k], limits.upper[k]
    return with_limit(limits, k, *((value, value) if lower == upper else (min(lower, value), max(upper, value))))


def _shortened(value: float, slack: float) -> Iterator[float]:
    """List the value's roundings that are within the slack of it, the shortest first."""
    roundings = (float(f"{value:.{digits}e}") for digits in range(17))
    return (short for short in roundings if abs(short - value) <= abs(slack))


class Mender:
    def __init__(self, subproblems: Subproblems, ranges: Bounds) -> None:
        self.subproblems = subproblems
        self.ranges = ranges

    def single_changes(self, conflict: Conflict, suspects: Indices) -> Iterator[Repair]:
        """Find repairs by local solves first, and then by searches for the candidates that are left."""
        left = candidates(conflict, suspects)
        for launches in 0, _LAUNCHES:
            for k in left.copy():
                repair = None
                with self.subproblems.within(0.5):  # one hard candidate must leave time for the others
                    repair = self._single_change(conflict, k, launches)
                if repair:
                    left.remove(k)
                    yield repair
                self.subproblems.check_time()

    def joint_change(self, conflict: Conflict, next_conflict: Callable[[Bounds, Reals], Conflict]) -> Repair | None:
        """Mend several faults: drop a member of one conflict after another, then bring each back as far as it goes."""
        given = conflict.limits
        dropped = list[int]()
        for _ in range(_MOST_CHANGES):
            if not (ranked := candidates(conflict, np.zeros(0, np.intp))):
                break
            dropped.append(ranked[0])
            limits = self._without(conflict.limits, ranked[0])
            x, holds = self.subproblems.solve(limits, conflict.x, _LAUNCHES)
            if holds:
                return self._brought_back(given, limits, dropped, x)
            conflict = next_conflict(limits, x)
        return None

    def _brought_back(self, given: Bounds, limits: Bounds, dropped: list[int], x: Reals) -> Repair | None:
        for k in dict.fromkeys(dropped):
            limits = with_limit(limits, k, given.lower[k], given.upper[k])
            if not (found := self._least_change(limits, np.ones(len(limits.lower), bool), x, k)):
                return None
            x = found[0]
            limits = _moved(limits, k, found[1])
        x, holds = self.subproblems.solve(limits, x)
        return Repair(limits, x) if holds else None

    def _without(self, limits: Bounds, k: int) -> Bounds:
        """Drop a condition. A fixed variable is freed within its own range."""
        if k < self.subproblems.n and limits.lower[k] == limits.upper[k]:
            return with_limit(limits, k, self.ranges.lower[k], self.ranges.upper[k])
        return with_limit(limits, k, -np.inf, np.inf)

    def _single_change(self, conflict: Conflict, k: int, launches: int) -> Repair | None:
        """Repair by changing k alone. If dropping k defeats the solvers, try the value that the conflict needs."""
        limits = conflict.limits
        whole = np.ones_like(conflict.members)
        for kept in whole, conflict.members:
            if found := self._least_change(limits, kept, conflict.x, k, launches):
                changed = _moved(limits, k, found[1])
                x, holds = self.subproblems.solve(changed, found[0], launches)
                if holds:
                    return Repair(changed, x)
        return None

    def _least_change(
        self, limits: Bounds, kept: Flags, x: Reals, k: int, launches: int = 0
    ) -> tuple[Reals, float] | None:
        """Return a point that satisfies the other kept conditions with k nearest its limits, and k's value there.

        Steps along the tangents are exact on linear rows. Bisection takes over where they overshoot or creep.
        """
        subproblems = self.subproblems
        limits = only(limits, kept)
        others = self._without(limits, k)
        x, holds = subproblems.solve(others, x, launches)
        reached = float(subproblems.values(x)[k])
        if not holds or not math.isfinite(reached):
            return None
        goal = missed = float(np.clip(reached, limits.lower[k], limits.upper[k]))
        if limits.take(slice(k, k + 1)).violation(np.array([reached]))[0] <= subproblems.tolerance:
            return x, goal  # these conditions have no conflict after all
        for count in range(_MOST_STEPS):
            precision = _PRECISION * abs(reached - goal)
            if abs(reached - missed) <= precision:
                break
            step = step_towards(subproblems, others, x, k, missed)
            if step and abs(step[1] - reached) <= precision:
                break
            start, trial = step or (x, missed)
            if abs(trial - missed) <= precision:
                start = (start + x) / 2
                trial = (missed + reached) / 2
            elif count % 2 and abs(trial - reached) < abs(trial - missed):
                trial = (missed + reached) / 2
            moved, holds = subproblems.solve(_moved(limits, k, trial), start)
            if holds:
                x, reached = moved, trial
            else:
                missed = trial
        return self._rounded(limits, x, k, reached, goal)

    def _rounded(self, limits: Bounds, x: Reals, k: int, value: float, goal: float) -> tuple[Reals, float]:
        """Round a change to few digits, which add little to it. An over-determined part leaves no room for that."""
        subproblems = self.subproblems
        slack = _PRECISION * (value - goal) / 2
        for short in dict.fromkeys(next(_shortened(middle, slack)) for middle in (value, value + slack)):
            moved, holds = subproblems.solve(_moved(limits, k, short), x)
            if holds:
                return moved, short
        for short in _shortened(value, slack):
            changed = _moved(limits, k, short)
            if subproblems.is_met(changed, changed.take(slice(len(x))).clip(x)):
                return x, short
        return x, value
