"""A minimal set of conditions in conflict, by the deletion filter (Chinneck, 2008)."""

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.diagnosis.elastic import sensitivities
from ccsolve.diagnosis.proofs import contradicting_rows, proven_rows
from ccsolve.diagnosis.subproblems import Subproblems, in_force, only
from ccsolve.presolve.submodel import variables_of

_LAUNCHES = 30  # of the search that tries to refute a conflict
_LAUNCHES_TO_DROP = 6


class Conflict:
    """Conditions, the `members`, for which no point has been found. It shrinks, and may be interrupted at any time.

    A *witness* of a member is a point that satisfies all the other members, and so shows that this one is needed.
    """

    def __init__(
        self, subproblems: Subproblems, limits: Bounds, members: Flags, x: Reals, is_proven: bool = False
    ) -> None:
        self.subproblems = subproblems
        self.limits = limits
        self.x = x
        self.is_proven = is_proven  # a proven conflict only ever shrinks to a proven one
        self.members = self._without_idle_bounds(members & in_force(limits))
        self._first_members = self.members.copy()
        self.weights = np.zeros(len(members))
        self.witnessed: dict[int, float] = {}  # each needed member's value at its witness
        self._missed: dict[int, Indices] = {}  # all that its witness violates
        self.refutations: list[Reals] = []  # points that satisfied an earlier set of members
        self.is_settled = False
        self._propagation_suffices = is_proven and contradicting_rows(subproblems, only(limits, members), x) is not None
        self._tried = np.zeros(len(members), bool)

    @property
    def is_minimal(self) -> bool:
        return self.is_settled and all(k in self.witnessed for k in np.flatnonzero(self.members).tolist())

    def weigh(self) -> None:
        subproblems = self.subproblems
        limits = only(self.limits, self.members)
        self.x = subproblems.solve(limits, self.x)[0]
        self.weights = sensitivities(subproblems, limits, self.x)

    def shrink(self) -> None:
        """Filter; then search for a point that refutes the result, and take back what such a point violates."""
        subproblems = self.subproblems
        while not self.is_settled:
            for kind in subproblems.is_row, ~subproblems.is_row:  # the bounds go last, as they keep solves on course
                self._filter(np.flatnonzero(self.members & kind & (self.weights == 0)), all_at_once=True)
            weighted = np.flatnonzero(self.members)
            self._filter(weighted[np.argsort(self.weights[weighted], kind="stable")], all_at_once=False)
            limits = only(self.limits, self.members)
            self.is_proven = self.is_proven or proven_rows(subproblems, limits, self.x) is not None
            if not self.is_proven:
                x, holds = subproblems.solve(limits, self.x, _LAUNCHES)
                if holds and self._take_back(x):
                    continue
            self.is_settled = True

    def _take_back(self, x: Reals) -> bool:
        """Take back only the likeliest conditions that x violates, since it was not solved for the rows outside."""
        violated = self.subproblems.violated(self.limits, x)
        likeliest = (self.weights > 0) | self._without_idle_bounds(self.members | ~self.subproblems.is_row)
        self.refutations.append(x)
        choices = violated & likeliest, violated & self._first_members
        self.members |= next((some for some in choices if some.any()), violated)
        self.witnessed = {k: value for k, value in self.witnessed.items() if self.members[self._missed[k]].sum() == 1}
        self._tried[:] = False
        self._tried[list(self.witnessed)] = True
        return bool(violated.any())

    def _without_idle_bounds(self, members: Flags) -> Flags:
        n = self.subproblems.n
        used = variables_of(self.subproblems.problem, np.flatnonzero(members[n:]))
        return members & np.r_[np.isin(np.arange(n), used), members[n:]]

    def _filter(self, candidates: Indices, all_at_once: bool) -> None:
        """Drop runs of candidates, which grow while they can be dropped and are halved when they cannot."""
        length = len(candidates) if all_at_once else 1
        while (candidates := candidates[(self.members & ~self._tried)[candidates]]).size:
            run = candidates[:length]
            if self._drop(run):
                length *= 2
            elif len(run) > 1:
                length = len(run) // 2
            else:
                self._tried[run] = True

    def _drop(self, run: Indices) -> bool:
        """Drop these members if the others still conflict."""
        self.subproblems.check_time()
        rest = self.members.copy()
        rest[run] = False
        limits = only(self.limits, rest)
        if conflicts := self._stays_proven(limits, run) if self.is_proven else not self._is_met(limits, run):
            self.members = self._without_idle_bounds(rest)
        return conflicts

    def _stays_proven(self, limits: Bounds, run: Indices) -> bool:
        """Say whether the proof survives. The cheapest test that is likely to decide goes first."""
        subproblems = self.subproblems
        if not self.weights[run].any() and contradicting_rows(subproblems, limits, self.x) is not None:
            return True
        if len(run) > 1 and self._propagation_suffices:
            return bool(self.weights[run].any()) and contradicting_rows(subproblems, limits, self.x) is not None
        return not self._is_met(limits, run) and proven_rows(subproblems, limits, self.x) is not None

    def _is_met(self, limits: Bounds, run: Indices) -> bool:
        # A solver's failure is weak evidence against a multiplier, or once such failures have misled.
        in_doubt = not self.is_proven and bool(self.weights[run].any() or self.refutations)
        start = next((x for x in self.refutations if self.subproblems.is_met(limits, x)), self.x)
        x, holds = self.subproblems.solve(limits, start, _LAUNCHES_TO_DROP if in_doubt else 0)
        if holds:
            self._note_witness(x)
        return holds

    def _note_witness(self, x: Reals) -> None:
        violated = np.flatnonzero(self.subproblems.violated(self.limits, x))
        if len(members := violated[self.members[violated]]) == 1:
            k = int(members[0])
            self.witnessed[k], self._missed[k], self._tried[k] = float(self.subproblems.values(x)[k]), violated, True
