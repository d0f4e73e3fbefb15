"""Narrows the bounds before the search, and tries to prove a model infeasible when its first launches fail."""

from typing import NamedTuple

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from ccsolve.certify.cases import prove_by_cases
from ccsolve.certify.infeasibility import prove_by_linear_rows, prove_by_propagation
from ccsolve.disjunctive.choices import Choices
from ccsolve.presolve.lifted import lifted_of
from ccsolve.presolve.propagation import Tightener
from ccsolve.presolve.sides import SideTightener
from ccsolve.search.state import Search

_MANY_ROWS = 20_000  # from here on, a round of propagation costs as much as an iteration of the barrier method
_PINNED = 1e-13  # of a variable's size: an interval this narrow is a point
_PROOF_SECONDS = 1.0
_PROOF_SHARE = 0.1  # of the time that is left, if that is less


class Presolved(NamedTuple):
    bounds: Bounds  # for solvers
    tight: Bounds  # for starts
    choices: Choices | None = None  # with disjunctions


def presolve(search: Search, is_wanted: bool) -> Presolved:
    with search.budget.phase("presolve"):
        if search.problem.disjunctions:
            return _narrow_sides(search, is_wanted)
        return _narrow_bounds(search) if is_wanted else Presolved(search.bounds, search.bounds)


def _narrow_bounds(search: Search) -> Presolved:
    problem = search.problem
    tight = Tightener(problem)(search.bounds, 8 if problem.n_constraints < _MANY_ROWS else 2)
    if tight is None:
        search.findings.record_proof(prove_by_propagation(problem, search.settings.tolerance, search.clock))
        return Presolved(search.bounds, search.bounds)
    is_pinned = tight.upper - tight.lower < _PINNED * (search.scaling.typical.variables + abs(tight.lower))
    tight = tight.fixing(is_pinned, (tight.lower + tight.upper) / 2)
    # Solvers get only the fixings: other implied bounds would make their rows degenerate.
    # Even those hide the multipliers of the rows that imply them, which a continuous optimum should have.
    is_passed_on = problem.is_integer | (is_pinned & (search.until_feasible or problem.has_integers))
    return Presolved(Bounds(*(np.where(is_passed_on, new, old) for new, old in zip(tight, search.bounds))), tight)


def _narrow_sides(search: Search, is_wanted: bool) -> Presolved:
    lifted = lifted_of(search.problem)
    tolerance = search.settings.tolerance
    given = lifted.bounds(search.bounds), lifted.disjunctions.all_sides
    narrower = SideTightener(lifted, 0.0, tolerance)(*given) if is_wanted else given
    if not narrower:
        search.findings.record_proof(prove_by_cases(search.problem, tolerance, search.clock, 1))
    tight, allowed = narrower or given
    choices = Choices(lifted, given[0], tight, allowed, tolerance)
    return Presolved(search.bounds, tight.take(slice(search.problem.n_variables)), choices)


def try_proof(search: Search) -> None:
    """Look for what propagation cannot see: linear rows that contradict each other, or sides that all fail."""
    prove = prove_by_cases if search.problem.disjunctions else prove_by_linear_rows
    clock = Clock(min(_PROOF_SECONDS, _PROOF_SHARE * search.clock.remaining()), search.clock)
    with search.budget.phase("presolve"):
        search.findings.record_proof(prove(search.problem, search.settings.tolerance, clock))
