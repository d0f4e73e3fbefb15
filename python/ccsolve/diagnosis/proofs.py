"""Proofs that some of a model's conditions conflict, from the certificates of `certify/infeasibility.py`."""

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.certify.accuracy import ROUNDING
from ccsolve.certify.cases import MOST_CASES, prove_by_cases
from ccsolve.certify.infeasibility import prove_by_linear_rows, prove_by_propagation
from ccsolve.diagnosis.subproblems import Cut, Subproblems, only
from ccsolve.presolve.propagation import propagator_for, rounded_bounds

_ROUNDS = 50  # as in the certificate


def _with_bounds(subproblems: Subproblems, rows: Indices) -> Flags:
    conditions = ~subproblems.is_row
    conditions[subproblems.n + rows] = True
    return conditions


def _cut(subproblems: Subproblems, limits: Bounds, x: Reals) -> Cut:
    """Fixed variables become constants, which rounds to nearest. So the rows are widened by that error."""
    bounds = limits.take(slice(subproblems.n))
    error = ROUNDING * subproblems.row_sizes(bounds.clip(x), bounds.lower == bounds.upper)
    error = np.r_[np.zeros(subproblems.n), error]
    return subproblems.cut(Bounds(limits.lower - error, limits.upper + error), x)


def _by_cases(subproblems: Subproblems, cut: Cut, most_cases: int) -> Flags | None:
    proof = prove_by_cases(cut.problem, subproblems.tolerance, subproblems.clock, most_cases)
    return None if proof is None else _with_bounds(subproblems, np.r_[cut.rows, cut.stand_ins][proof.rows])


def contradicting_rows(subproblems: Subproblems, limits: Bounds, x: Reals) -> Flags | None:
    """Return the bounds and rows that took part in propagation, as a hint, if it ends in a contradiction."""
    if subproblems.problem.functions is None:
        return None
    cut = _cut(subproblems, limits, x)
    if cut.problem.disjunctions:
        return _by_cases(subproblems, cut, 1)
    propagator = propagator_for(cut.problem, subproblems.tolerance)
    if propagator.tighten(*rounded_bounds(cut.problem, subproblems.tolerance), _ROUNDS) is not None:
        return None
    return _with_bounds(subproblems, cut.rows[propagator.involved_rows()])


def proven_rows(subproblems: Subproblems, limits: Bounds, x: Reals) -> Flags | None:
    """Return all bounds, and rows that no point within them satisfies, by a checked certificate."""
    if subproblems.problem.functions is None:
        return None
    subproblems.check_time()
    if subproblems.problem.disjunctions and (cut := _cut(subproblems, limits, x)).problem.disjunctions:
        return _by_cases(subproblems, cut, MOST_CASES)
    involved = contradicting_rows(subproblems, limits, x)
    proof = None
    if involved is not None:
        # The certificate thins its rows with no eye on the clock, so it gets as few as will do.
        suffice = contradicting_rows(subproblems, only(limits, involved), x) is not None
        cut = _cut(subproblems, only(limits, involved) if suffice else limits, x)
        proof = prove_by_propagation(cut.problem, subproblems.tolerance, subproblems.clock)
    if proof is None and subproblems.clock.remaining():
        cut = _cut(subproblems, limits, x)
        if cut.rows.size:
            proof = prove_by_linear_rows(cut.problem, subproblems.tolerance, subproblems.clock)
    return None if proof is None else _with_bounds(subproblems, cut.rows[proof.rows])
