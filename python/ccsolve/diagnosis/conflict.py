"""A minimal set of conditions in conflict, by the deletion filter (Chinneck, 2008)."""

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.diagnosis.elastic import sensitivities
from ccsolve.diagnosis.proofs import contradicting_rows, prove
from ccsolve.diagnosis.subproblems import Subproblems, in_force, only
from ccsolve.presolve.submodel import variables_of

_LAUNCHES = 30  # of the search that tries to refute a conflict


class Conflict:
    """Conditions, the `members`, for which no point has been found. It shrinks, and may be interrupted at any time.

    A *witness* of a member is a point that satisfies all the other members, and so shows that this one is needed.
    """

    def __init__(self, subproblems: Subproblems, limits: Bounds, members: Flags, x: Reals, proven_by: str) -> None:
        self.subproblems, self.limits, self.x = subproblems, limits, x
        self.proven_by = proven_by  # a proven conflict only ever shrinks to a proven one
        self.members = self._without_idle_bounds(members & in_force(limits))
        self.weights = np.zeros(len(members))
        self.witnessed: dict[int, float] = {}  # each needed member's value at its witness
        self.refutations: list[Reals] = []  # points that satisfied an earlier set of members
        self.is_settled = False
        self._tried = np.zeros(len(members), bool)

    @property
    def is_minimal(self) -> bool:
        return self.is_settled and all(k in self.witnessed for k in np.flatnonzero(self.members).tolist())

    def weigh(self) -> None:
        subproblems, limits = self.subproblems, only(self.limits, self.members)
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
            if not self.proven_by and (proof := prove(subproblems, limits, self.x)):
                self.proven_by = proof.by
            if not self.proven_by:
                x, holds = subproblems.solve(limits, self.x, _LAUNCHES)
                if holds and self._take_back(x):
                    continue
            self.is_settled = True

    def _take_back(self, x: Reals) -> bool:
        violated = self.subproblems.violated(self.limits, x)
        self.refutations.append(x)
        self.members |= violated
        self._tried[:] = False
        self.witnessed.clear()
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
        subproblems, rest = self.subproblems, self.members.copy()
        subproblems.check_time()
        rest[run] = False
        limits = only(self.limits, rest)
        if not (self.proven_by and contradicting_rows(subproblems, limits, self.x) is not None):
            start = next((x for x in self.refutations if subproblems.holds(limits, x)), self.x)
            x, holds = subproblems.solve(limits, start)
            if holds:
                self._note_witness(x)
                return False
            if self.proven_by and not prove(subproblems, limits, self.x):
                return False
        self.members = self._without_idle_bounds(rest)
        return True

    def _note_witness(self, x: Reals) -> None:
        violated = np.flatnonzero(self.members & self.subproblems.violated(self.limits, x))
        if len(violated) == 1:
            self.witnessed[int(violated[0])] = float(self.subproblems.values(x)[violated[0]])
            self._tried[violated] = True
