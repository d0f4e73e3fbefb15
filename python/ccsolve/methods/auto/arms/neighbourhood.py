"""Branch and bound on a few integers of a good point, with the others fixed."""

import math

from ccsolve.integer.neighbourhoods import Neighbourhoods, with_implied_fixings
from ccsolve.integer.tree import BranchAndBound
from ccsolve.local.reduced import Reduced
from ccsolve.methods.auto.arm import Arm, Proposal, Turn, Weights
from ccsolve.methods.auto.recipe import for_integers, learn_from

_FIRST_SIZE = 4
_LEAST_EFFORT = 0.04
_FEWEST_NODES = 3  # of the whole model's size


def _propose(turn: Turn) -> Proposal | None:
    shared = turn.shared
    if (near := shared.elite.pick()) is None:
        return None
    box = with_implied_fixings(turn.problem, turn.memory.around(near.x, shared.relaxed), turn.scales.variables)
    inner, seed, _ = for_integers(turn)
    allowed = max(_LEAST_EFFORT, _FEWEST_NODES * shared.relaxation_effort)
    solver = BranchAndBound(inner, seed, near.cost if near.feasible else math.inf, allowed)
    return Proposal(near.x, Reduced(solver), box, then=learn_from(turn))


NEIGHBOURHOOD = Arm(
    "neighbourhood",
    applies=lambda facts: facts.is_integer,
    weights=lambda *_: Weights(while_infeasible=0.3, once_feasible=1.5, first_effort=0.005),
    propose=_propose,
    memory=lambda shared: Neighbourhoods(shared.facts.problem, shared.bounds, shared.facts.search.rng, _FIRST_SIZE),
)
