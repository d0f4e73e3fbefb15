"""The steps of a diagnosis, the most telling first, so that one cut short has the best of it."""

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.diagnosis.conflict import Conflict
from ccsolve.diagnosis.failure import Failure, locate_failure
from ccsolve.diagnosis.proofs import prove
from ccsolve.diagnosis.repair import Mender, Repair, relative_change
from ccsolve.diagnosis.sizes import measure_sizes
from ccsolve.diagnosis.structure import free_variables, overdetermined, underdetermined
from ccsolve.diagnosis.subproblems import OutOfTime, Solved, Subproblems
from ccsolve.model.problem import Problem
from ccsolve.presolve.propagation import rounded_bounds
from ccsolve.presolve.triangular import Matching

# Launches of the searches for a feasible point: the first, and one more if no repair bears the conflict out.
_FIRST_LAUNCHES, _LAST_LAUNCHES = 12, 300


class Diagnosis:
    """What is known so far."""

    def __init__(self, problem: Problem, ranges: Bounds, x0: Reals, tolerance: float, seed: int, clock: Clock) -> None:
        self.problem, self.subproblems = problem, Subproblems(problem, tolerance, seed, clock)
        self.mender = Mender(self.subproblems, ranges)
        self.matching = Matching(problem, free_variables(problem))
        self.overdetermined = overdetermined(problem, self.matching, Clock(clock.remaining() / 10, clock))
        self.underdetermined = underdetermined(problem, self.matching)
        self.x, self.is_solved, self.is_complete = (
            np.nan_to_num(problem.bounds.clip(x0), posinf=0, neginf=0),
            False,
            True,
        )
        self.empty_bounds = self._empty_bounds()
        self.proven_by = "its own bounds" if self.empty_bounds is not None else ""
        self.failure: Failure | None = None
        self.conflict: Conflict | None = None
        self.repairs: list[Repair] = []

    def run(self) -> None:
        try:
            if self.empty_bounds is None:
                self._investigate()
        except Solved as solved:
            self.x, self.is_solved = solved.args[0], True
            self.failure, self.conflict, self.repairs, self.proven_by = None, None, [], ""
            self._meet_tolerance()
        except OutOfTime:
            self.is_complete = False
        self.repairs.sort(key=lambda repair: relative_change(self.subproblems.limits, repair.limits))
        solution = self.x if self.is_solved else self.repairs[0].x if self.repairs else None
        self.sizes = measure_sizes(self.subproblems, solution)

    def _investigate(self) -> None:
        subproblems, limits = self.subproblems, self.subproblems.limits
        proof = None
        with subproblems.within(0.2):
            proof = prove(subproblems, limits, self.x)
        if proof:
            self.proven_by = proof.by
            members = np.r_[np.ones(subproblems.n, bool), np.isin(np.arange(self.matching.m), proof.rows)]
            self.conflict = Conflict(subproblems, limits, members, self.x, proof.by)
        with subproblems.within(0.25):
            self.x = subproblems.solve(limits, self.x)[0]
            if not proof:
                self.x = subproblems.solve(limits, self.x, _FIRST_LAUNCHES)[0]
        with subproblems.within(0.3):
            self.failure = locate_failure(subproblems, self.matching, limits, self.x)
            self.x = self.failure.x
        subproblems.check_time()
        members = self.failure.conditions if self.failure else np.ones_like(subproblems.is_row)
        conflict = self.conflict = self.conflict or Conflict(subproblems, limits, members, self.x, "")
        conflict.x = self.x
        with subproblems.within(0.4):
            conflict.weigh()
            conflict.shrink()
        self._mend(conflict)
        if not (self.repairs or conflict.proven_by):
            with subproblems.within(0.7):
                subproblems.solve(limits, self.x, _LAST_LAUNCHES)
        conflict.shrink()

    def _mend(self, conflict: Conflict) -> None:
        suspects = self.overdetermined.suspects if self.overdetermined else np.zeros(0, np.intp)
        with self.subproblems.within(0.6):
            for repair in self.mender.single_changes(conflict, suspects):
                self.repairs.append(repair)
        with self.subproblems.within(0.5):
            if not self.repairs and (joint := self.mender.joint_change(conflict, self._next_conflict)):
                self.repairs.append(joint)

    def _next_conflict(self, limits: Bounds, x: Reals) -> Conflict:
        failure = locate_failure(self.subproblems, self.matching, limits, x)
        conflict = Conflict(self.subproblems, limits, failure.conditions, failure.x, "")
        conflict.weigh()
        conflict.shrink()
        return conflict

    def _meet_tolerance(self) -> None:
        """A point that holds up to rounding may have a neighbour that meets the tolerance itself."""
        subproblems, problem = self.subproblems, self.problem
        if problem.max_violation(self.x) > subproblems.tolerance:
            self.x = min(self.x, subproblems.search(problem, self.x, _FIRST_LAUNCHES), key=problem.max_violation)

    def _empty_bounds(self) -> int | None:
        """The first condition that no number meets."""
        problem, tolerance = self.problem, self.subproblems.tolerance
        lower, upper = map(np.concatenate, zip(problem.given_bounds, problem.given_row_bounds))
        is_empty = ~((lower - upper <= 2 * tolerance) & (lower < np.inf) & (upper > -np.inf))
        is_empty[: problem.n_variables] |= np.greater(*rounded_bounds(problem, tolerance))
        return int(is_empty.argmax()) if is_empty.any() else None
