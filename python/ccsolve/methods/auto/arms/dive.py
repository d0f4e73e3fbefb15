"""Solve the relaxation, round a share of the integers, and repeat until all are fixed."""

from ccsolve.integer.dive import Dive
from ccsolve.methods.auto.arm import Arm, Proposal, Turn, Weights
from ccsolve.methods.auto.recipe import for_integers, integer_start
from ccsolve.search.state import Outcome


def _propose(turn: Turn) -> Proposal:
    search, shared = turn.search, turn.shared

    def then(outcome: Outcome) -> None:
        shared.relaxed = next(iter(outcome.solution.visited), shared.relaxed)
        shared.relaxation_effort = outcome.solution.effort / max(1, outcome.solution.n_solves)

    x = integer_start(turn) if turn.number or search.x0 is None else search.x0
    solver = Dive(*for_integers(turn), share=turn.log_uniform(0.1, 1) if turn.number else 0.3)
    return Proposal(x, solver, then=then, seconds=search.budget.launch_seconds * min(1, (1 + turn.number) / 4))


DIVE = Arm(
    "dive",
    applies=lambda facts: facts.is_integer,
    weights=lambda shared, _: Weights(while_infeasible=1.5, once_feasible=0.6 * shared.local_share, first_effort=0.001),
    propose=_propose,
)
