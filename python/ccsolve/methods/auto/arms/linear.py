"""Successive linear programs, for a bilinear model such as a pooling problem."""

import math

from cc_core.multistart.draws import Move
from ccsolve.local.successive import SuccessiveLinear, is_bilinear
from ccsolve.methods.auto.arm import Arm, Proposal, Shared, Turn, Weights


def _weights(shared: Shared, _: None) -> Weights:
    if shared.facts.is_linear_first:
        return Weights(while_infeasible=4, once_feasible=8, half_life=30)
    return Weights(while_infeasible=1, once_feasible=3, first_effort=0.02 + shared.facts.solves(1), half_life=30)


def _propose(turn: Turn) -> Proposal | None:
    if not turn.problem.cached(is_bilinear):  # this is found out late, because most searches are over by then
        return None
    near = turn.shared.elite.pick() if turn.number and turn.chance(0.75) else None
    solver = SuccessiveLinear(
        seed=turn.seed(),
        price=turn.log_uniform(0.02, 0.063),
        share=turn.log_uniform(0.1, 0.5) if near else 1.0,
        premium=turn.log_uniform(5, 50),
        growth=turn.rng.uniform(1.5, 2.2) if near else turn.rng.uniform(1.3, 1.7),
        cutoff=turn.search.best.cost if turn.search.best.feasible else math.inf,
    )
    x = near.x if near else turn.draw(Move.WIDE if turn.number else Move.SMALL)
    return Proposal(x, solver, scales=turn.search.scaling.preferred, is_refined=turn.facts.is_linear_first)


LINEAR = Arm(
    "linear", lambda facts: facts.is_continuous and facts.runs_in_core and facts.seeks_optimum, _weights, _propose
)
