"""Descents from fresh starts: small ones, of the variables' typical sizes, and wide ones, over many decades."""

from cc_core.multistart.draws import Move
from ccsolve.local.newton import Barrier
from ccsolve.local.prepared import Prepared
from ccsolve.methods.auto.arm import Arm, Proposal, Turn, Weights
from ccsolve.methods.auto.recipe import batch, descend, is_batched, on_sides

_TAKEN = 2  # the standard points that Gauss-Newton has already tried


def _small(turn: Turn) -> Proposal:
    search, facts = turn.search, turn.facts
    if is_batched(turn):
        return batch(turn, Move.SMALL, skip=_TAKEN)
    x = turn.draw(Move.SMALL, number=0 if facts.is_one_solve and not turn.number else turn.number + _TAKEN)
    if facts.is_disjunctive and not turn.number:
        return Proposal(x, on_sides(turn, is_plain=True))
    if turn.number or turn.shared.has_tried_start or not turn.problem.has_hessian or search.chosen_solver:
        return descend(turn, x)
    seconds = 0.9 * search.clock.remaining() if facts.is_one_solve else None
    return Proposal(x if search.x0 is None else search.x0, Prepared(Barrier()), seconds=seconds)


SMALL = Arm(
    "small",
    applies=lambda facts: not facts.is_integer,
    weights=lambda shared, _: Weights(while_infeasible=2, once_feasible=1, first_effort=shared.facts.solves(0.3)),
    propose=_small,
)
WIDE = Arm(
    "wide",
    applies=lambda facts: not facts.is_integer,
    weights=lambda shared, _: Weights(while_infeasible=1, once_feasible=1.5, first_effort=shared.facts.solves(1)),
    propose=lambda turn: batch(turn, Move.WIDE) if is_batched(turn) else descend(turn, turn.draw(Move.WIDE)),
)
