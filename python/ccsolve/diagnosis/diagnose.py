"""The steps of a diagnosis, the most telling first, so that one cut short has the best of it."""

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.diagnosis.conflict import Conflict
from ccsolve.diagnosis.proofs import proven_rows
from ccsolve.diagnosis.repair import Mender, Repair, rank
from ccsolve.diagnosis.sizes import measure_sizes
from ccsolve.diagnosis.stages import Stages
from ccsolve.diagnosis.stand_ins import with_stand_ins
from ccsolve.diagnosis.structure import free_variables, overdetermined, underdetermined
from ccsolve.diagnosis.subproblems import Solved, Subproblems
from ccsolve.model.problem import Problem
from ccsolve.presolve.propagation import rounded_bounds
from ccsolve.presolve.triangular import Matching

# Of the searches for a feasible point: before the diagnosis, and after one that has proved nothing.
_FIRST_LAUNCHES = 50
_LAST_LAUNCHES = 200
_LAUNCHES_TO_ROUND = 10


class Diagnosis:
    """What is known so far."""

    def __init__(self, problem: Problem, ranges: Bounds, x0: Reals, tolerance: float, seed: int, clock: Clock) -> None:
        problem = with_stand_ins(problem)
        self.x = np.nan_to_num(problem.bounds.clip(x0), posinf=0, neginf=0)
        self.is_solved = False
        self.problem, self.subproblems = problem, Subproblems(problem, self.x, tolerance, seed, clock)
        self.mender = Mender(self.subproblems, ranges)
        self.matching = Matching(problem, free_variables(problem))
        self.overdetermined = overdetermined(problem, self.matching, Clock(clock.remaining() / 10, clock))
        self.underdetermined = underdetermined(problem, self.matching)
        self.stages = Stages(self.matching)
        self.empty_bounds = self._empty_bounds()
        self.conflict: Conflict | None = None
        self.repairs: list[Repair] = []

    @property
    def is_proven(self) -> bool:
        return self.empty_bounds is not None or bool(self.conflict and self.conflict.is_proven)

    def run(self) -> None:
        try:
            with self.subproblems.within(1.0):
                if self.empty_bounds is None:
                    self._investigate()
        except Solved as solved:
            self.x = solved.args[0]
            self.is_solved = True
            self.conflict = None
            self.repairs = []
            self.subproblems.ran_out = False
            self._meet_tolerance()
        self.repairs.sort(key=lambda repair: rank(self.subproblems, repair))
        self.sizes = measure_sizes(self.subproblems, self.repairs[0].x if self.repairs else self.x)

    def _investigate(self) -> None:
        """Run the steps of the diagnosis. Each gets a share of the time that is left."""
        subproblems, limits = self.subproblems, self.subproblems.limits
        if subproblems.is_met(limits, self.x):
            raise Solved(self.x)
        with subproblems.within(0.2):
            if (rows := proven_rows(subproblems, limits, self.x)) is not None:
                self.conflict = Conflict(subproblems, limits, rows, self.x, is_proven=True)
        with subproblems.within(0.3, resumed_later=True):
            self.x = subproblems.solve_in_order()
            subproblems.solve(limits, self.x, 0 if self.conflict else _FIRST_LAUNCHES)
        members = np.ones_like(subproblems.is_row)
        with subproblems.within(0.3):
            members, self.x = self.stages.up_to_failure(subproblems, limits, self.x)
        conflict = self.conflict = self.conflict or Conflict(subproblems, limits, members, self.x)
        conflict.x = self.x
        with subproblems.within(0.4, resumed_later=True):
            conflict.weigh()
            conflict.shrink()
        with subproblems.within(1.0 if conflict.is_settled and conflict.is_proven else 0.6):
            self._mend(conflict)
        if not conflict.is_proven:
            with subproblems.within(1.0 if conflict.is_settled else 0.5):
                subproblems.solve(limits, self.x, _LAST_LAUNCHES)
        conflict.shrink()

    def _mend(self, conflict: Conflict) -> None:
        suspects = self.overdetermined.suspects if self.overdetermined else np.zeros(0, np.intp)
        with self.subproblems.within(0.7):
            for repair in self.mender.single_changes(conflict, suspects):
                self.repairs.append(repair)
        if not self.repairs and (joint := self.mender.joint_change(conflict, self._next_conflict)):
            self.repairs.append(joint)

    def _next_conflict(self, limits: Bounds, x: Reals) -> Conflict:
        conflict = Conflict(self.subproblems, limits, *self.stages.up_to_failure(self.subproblems, limits, x))
        conflict.weigh()
        conflict.shrink()
        return conflict

    def _meet_tolerance(self) -> None:
        """Look for a neighbour that meets the tolerance, of a point that is feasible up to rounding."""
        subproblems, problem = self.subproblems, self.problem
        if problem.max_violation(self.x) > subproblems.tolerance:
            self.x = min(self.x, subproblems.search(problem, self.x, _LAUNCHES_TO_ROUND), key=problem.max_violation)

    def _empty_bounds(self) -> int | None:
        """Report the first condition that no number meets."""
        problem, tolerance = self.problem, self.subproblems.tolerance
        lower, upper = map(np.concatenate, zip(problem.given_bounds, problem.given_row_bounds))
        is_empty = ~((lower - upper <= 2 * tolerance) & (lower < np.inf) & (upper > -np.inf))
        is_empty[: problem.n_variables] |= np.greater(*rounded_bounds(problem, tolerance))
        return int(is_empty.argmax()) if is_empty.any() else None
