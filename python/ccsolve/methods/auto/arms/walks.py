"""Walks that keep each change which gains, as in monotonic basin hopping (Leary, 2000).

`repair` redraws the variables of violated rows: where many rows can each go wrong, no fresh start gets all right.
`hopping` seeks better optima. Its walks are independent, so they escape a funnel that holds the whole elite.
"""

import math
import sys
from typing import Any

from cc_core.multistart.batch import Walks
from cc_core.multistart.draws import Move
from ccsolve.methods.auto.arm import Arm, Proposal, Turn, Weights
from ccsolve.methods.auto.facts import Facts
from ccsolve.methods.auto.recipe import FEASIBILITY_ONLY, batch
from ccsolve.search.state import Outcome

_IDLE_HOPS = 40  # after which a walk starts afresh
_HOPS_PER_WALK = 8  # at least, in a batch of several walks
_MOST_WALKS = 16


def _can_walk(facts: Facts) -> bool:
    return facts.is_continuous and facts.runs_in_core and facts.problem.has_hessian


def _walk(turn: Turn, move: Move, violation: float, **details: Any) -> Proposal:
    """Continue the walks in the arm's memory. The very first is from the best point, taken to have that violation."""
    waiting = turn.memory
    n_walks = min(max(1, turn.size // _HOPS_PER_WALK), _MOST_WALKS)
    while len(waiting) < n_walks:
        waiting.append(Walks(turn.search.best.x, None if turn.number else [[violation, math.inf, 0]]))
    walks = Walks.joined([waiting.pop(0) for _ in range(n_walks)])

    def then(outcome: Outcome) -> None:
        waiting[:0] = (outcome.solution.state or walks).split()

    # They keep to one scaling, so that their ends compare.
    return batch(turn, move, walks, **details)._replace(then=then, scales=turn.search.scaling.preferred)


REPAIR = Arm(
    "repair",
    applies=lambda facts: _can_walk(facts) and facts.may_use_gauss_newton,
    weights=lambda shared, _: Weights(while_infeasible=3, once_feasible=0, first_effort=0.02 + shared.facts.solves(20)),
    propose=lambda turn: _walk(turn, Move.REPAIRED, sys.float_info.max, patience=_IDLE_HOPS, **FEASIBILITY_ONLY),
    memory=lambda _: [],
)
HOPPING = Arm(
    "hopping",
    applies=lambda facts: _can_walk(facts) and facts.seeks_optimum,
    weights=lambda shared, _: Weights(while_infeasible=0, once_feasible=3, first_effort=0.01 + shared.facts.solves(10)),
    propose=lambda turn: _walk(turn, Move.REARRANGED, 0.0, patience=_IDLE_HOPS + turn.problem.n_variables),
    memory=lambda _: [],
)
