"""Proofs that no choice of sides leaves a feasible point: each case ends in a certificate of `infeasibility.py`."""

from dataclasses import replace

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Flags, Reals
from ccsolve.certify.infeasibility import Proof, prove_by_linear_rows
from ccsolve.local.newton import GaussNewton
from ccsolve.local.protocol import Task
from ccsolve.model.disjunctions import Sides
from ccsolve.model.problem import Problem
from ccsolve.presolve.lifted import Lifted
from ccsolve.presolve.propagation import rounded_bounds
from ccsolve.presolve.sides import SideTightener
from ccsolve.presolve.submodel import extract, within

MOST_CASES = 200
_GUIDE = GaussNewton(max_iterations=30)
_ROUNDING = 1e-9  # of the tolerance: added to it, for the subtraction that gives a rule's excess


class _Refutation:
    def __init__(self, problem: Problem, tolerance: float, clock: Clock) -> None:
        self.lifted = Lifted(problem, keeps_rows=True)
        self.tolerance = tolerance
        self.clock = clock
        self.slack = tolerance * (1 + _ROUNDING)
        self.bounds = self.lifted.bounds(rounded_bounds(problem, tolerance))
        self.tighten = SideTightener(self.lifted, self.slack, 2 * self.slack)
        self.summed_rows = np.zeros(problem.n_constraints, bool)

    @property
    def rows(self) -> Flags:
        """Flag the rows that have taken part."""
        return self.summed_rows | self.tighten.propagator.involved_rows()

    def succeeds(self, most_cases: int) -> bool:
        """Try to refute every case.

        One case is propagation alone; with more, each relaxation tells what to branch on.
        """
        disjunctions = self.lifted.disjunctions
        cases = [(self.bounds, disjunctions.all_sides, self.lifted.point(self.lifted.problem.x0[: self.lifted.n]))]
        for _ in range(most_cases):
            if not (cases and self.clock.remaining()):
                break
            bounds, sides, z = cases.pop()
            if (narrower := self.tighten(bounds, sides)) is None:
                continue
            if most_cases == 1:
                return False
            bounds, sides = narrower
            z, is_feasible = self._point_within(bounds, z)
            if not is_feasible and self._has_contradicting_sum(sides):
                continue
            excesses = disjunctions.excesses(z)
            gaps = np.where(sides.are_open, disjunctions.nearest(disjunctions.distances(excesses))[1], -1)
            if gaps.max() < 0 or (is_feasible and gaps.max() <= self.tolerance):
                return False
            cases += [(bounds, half, z) for half in disjunctions.split(sides, int(gaps.argmax()), excesses)]
        return not cases

    def _point_within(self, bounds: Bounds, z: Reals) -> tuple[Reals, bool]:
        problem = self.lifted.problem
        z = _GUIDE(problem, Task(x0=bounds.clip(z), bounds=bounds, tolerance=self.tolerance, clock=self.clock)).x
        return z, problem.row_bounds.violation(problem.evaluator.constraints(z)).max(initial=0) <= self.tolerance

    def _has_contradicting_sum(self, sides: Sides) -> bool:
        bounds = self.lifted.disjunctions.narrowed(self.bounds, sides, self.slack)
        proof = prove_by_linear_rows(replace(self.lifted.problem, given_bounds=bounds), self.tolerance, self.clock)
        if proof:
            self.summed_rows[proof.rows] = True
        return proof is not None


def prove_by_cases(problem: Problem, tolerance: float, clock: Clock, most_cases: int = MOST_CASES) -> Proof | None:
    """It names the rows that took part and the disjunctions on them, if those suffice, and otherwise all."""
    disjunctions, n = problem.disjunctions, problem.n_variables
    assert disjunctions
    try:
        if not (refutation := _Refutation(problem, tolerance, clock)).succeeds(most_cases):
            return None
        rows = refutation.rows
        is_used = np.zeros(n, bool)
        is_used[problem.pattern[1][rows[problem.entry_rows]]] = True
        chosen = disjunctions.any_rule(np.r_[is_used, rows][disjunctions.values])
        rows[disjunctions.values[chosen[disjunctions.owners] & (disjunctions.values >= n)] - n] = True
        kept = np.flatnonzero(rows)
        variables = np.arange(n)
        part = extract(problem, kept, variables, problem.x0, disjunctions=within(problem, kept, variables, chosen))
        if not (part.disjunctions and _Refutation(part, tolerance, clock).succeeds(most_cases)):
            rows = np.ones_like(rows)
            chosen = np.ones_like(chosen)
    except (MemoryError, TimeoutError):
        return None
    rows &= np.isfinite(problem.row_bounds).any(axis=0)
    by = "bound propagation" if most_cases == 1 else "a test of every case"
    return Proof(np.r_[np.flatnonzero(rows), problem.n_constraints + np.flatnonzero(chosen)], by)
