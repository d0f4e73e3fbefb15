"""Nested searches on an easier model: with a binary variable for each side, or with guessed bounds."""

from dataclasses import replace

from ccsolve.integer.rounding import RoundAndFix
from ccsolve.local.choice import is_foreign
from ccsolve.methods.auto.arm import Arm, Proposal, Shared, Turn, Weights
from ccsolve.methods.auto.facts import Facts
from ccsolve.methods.auto.recipe import on_sides, optimiser
from ccsolve.methods.nested import FromReformulation
from ccsolve.model.problem import Problem

_FIRST_LAUNCHES = 6  # each turn has twice as many as the last
_MOST_DOUBLINGS = 6
_TIME_SHARE = 0.25  # of what is left
_NOT_NESTED = "ipopt", "smaller"  # they would start a worker, or nest further


def _applies(facts: Facts) -> bool:
    return facts.is_disjunctive and not is_foreign(facts.search.chosen_solver)


def _n_launches(turn: Turn) -> int:
    return _FIRST_LAUNCHES << min(turn.number, _MOST_DOUBLINGS)


def _nested(turn: Turn, other: Problem, to_the_end: bool = False) -> Proposal:
    search = turn.search
    is_disjunctive = turn.facts.is_disjunctive
    solver = FromReformulation(
        replace(on_sides(turn, is_plain=True), firmness=None) if is_disjunctive else RoundAndFix(optimiser(turn)),
        other,
        turn.shared.nested(_NOT_NESTED),
        n_launches=None if to_the_end else _n_launches(turn),
        seed=turn.seed(),
        chosen_solver=search.chosen_solver,
    )
    seconds = min(_TIME_SHARE * search.clock.remaining(), search.budget.launch_seconds)
    return Proposal(search.best.x, solver, seconds=seconds)


def _binary_weights(shared: Shared, _: None) -> Weights:
    share, wait = (4, 2) if shared.facts.is_discrete else (0.7, 10)
    return Weights(while_infeasible=share, once_feasible=share, first_effort=shared.facts.solves(wait))


def _binary_form(turn: Turn) -> Proposal:
    assert turn.shared.choices
    other = turn.shared.choices.as_binary(turn.search.best, n_units=turn.log_uniform(3, 300))
    return _nested(turn, other, turn.facts.is_discrete and not (turn.search.budget.has_limit or turn.number))


def _has_restriction(facts: Facts) -> bool:
    other = facts.problem.restriction
    is_current = other is not None and other.n_variables == facts.problem.n_variables
    return is_current and not is_foreign(facts.search.chosen_solver)


def _restricted(turn: Turn) -> Proposal:
    search = turn.search
    assert turn.problem.restriction
    start = search.best.x if search.best.feasible else search.x0
    other = replace(turn.problem.restriction, given_bounds=search.bounds, start=start)
    proposal = _nested(turn, other, to_the_end=not (search.budget.has_limit or turn.number))
    if search.settings.max_launches is None:
        return proposal
    return proposal._replace(n_launches=int(min(_n_launches(turn), max(search.budget.n_launches_left, 1))))


RESTRICTED = Arm("tree", _has_restriction, lambda *_: Weights(while_infeasible=10, once_feasible=10), _restricted)
BINARY_FORM = Arm("tree", _applies, _binary_weights, _binary_form)
