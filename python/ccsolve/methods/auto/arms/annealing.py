"""Simulated annealing, for a quadratic model in integers alone."""

from ccsolve.integer.annealing import Annealing
from ccsolve.integer.quadratic import quadratic_form
from ccsolve.methods.auto.arm import Arm, Proposal, Turn, Weights
from ccsolve.methods.auto.recipe import integer_start

_FIRST_EFFORT = 0.004
_GROWTH = 1.6  # of the effort from turn to turn
_LONGEST_TURN = 0.5


def _propose(turn: Turn) -> Proposal | None:
    if turn.problem.cached(quadratic_form) is None:
        return None
    near = turn.shared.elite.pick()
    allowed = min(_FIRST_EFFORT * _GROWTH ** min(turn.number, 20), _LONGEST_TURN)
    # Most turns begin hot. Every fourth keeps much of a good point, and every fourth starts afresh.
    hottest = turn.log_uniform(0.03, 0.3) if turn.number % 4 == 3 else turn.log_uniform(0.4, 1.4)
    x = near.x if near and turn.number % 4 != 1 else integer_start(turn)
    return Proposal(x, Annealing(turn.seed(), allowed, hottest, hottest / 10), turn.shared.tight)


ANNEALING = Arm(
    "annealing",
    applies=lambda facts: facts.is_integer and facts.is_compiled,
    weights=lambda *_: Weights(while_infeasible=3, once_feasible=12, half_life=10),
    propose=_propose,
)
