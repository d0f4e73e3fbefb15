"""A nested search over integers, on a form of a disjunctive model that has a binary variable for each side."""

from dataclasses import replace

from ccsolve.local.choice import is_foreign
from ccsolve.methods.auto.arm import Arm, Proposal, Shared, Turn, Weights
from ccsolve.methods.auto.facts import Facts
from ccsolve.methods.auto.recipe import on_sides
from ccsolve.methods.nested import FromReformulation

_FIRST_LAUNCHES = 6  # each turn has twice as many as the last
_MOST_DOUBLINGS = 6
_TIME_SHARE = 0.25  # of what is left
_NOT_NESTED = "ipopt", "smaller"  # they would start a worker, or nest further


def _applies(facts: Facts) -> bool:
    return facts.is_disjunctive and not is_foreign(facts.search.chosen_solver)


def _weights(shared: Shared, _: None) -> Weights:
    share, wait = (4, 2) if shared.facts.is_discrete else (0.7, 10)
    return Weights(while_infeasible=share, once_feasible=share, first_effort=shared.facts.solves(wait))


def _propose(turn: Turn) -> Proposal:
    search = turn.search
    assert turn.shared.choices
    runs_to_its_end = turn.facts.is_discrete and not (search.budget.has_limit or turn.number)
    solver = FromReformulation(
        replace(on_sides(turn, is_plain=True), firmness=None),
        turn.shared.choices.as_binary(search.best, n_units=turn.log_uniform(3, 300)),
        turn.shared.nested(_NOT_NESTED),
        n_launches=None if runs_to_its_end else _FIRST_LAUNCHES << min(turn.number, _MOST_DOUBLINGS),
        seed=turn.seed(),
        chosen_solver=search.chosen_solver,
    )
    seconds = min(_TIME_SHARE * search.clock.remaining(), search.budget.launch_seconds)
    return Proposal(search.best.x, solver, seconds=seconds)


BINARY_FORM = Arm("tree", _applies, _weights, _propose)
