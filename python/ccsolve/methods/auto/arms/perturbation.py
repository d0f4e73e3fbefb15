"""Descents from a good point that has been shaken, or has had a few of its disjunctions changed."""

from dataclasses import replace

from cc_core.multistart.draws import Move
from ccsolve.methods.auto.arm import Arm, Proposal, Shared, Turn, Weights
from ccsolve.methods.auto.recipe import batch, descend, is_batched, on_sides

_CHANGES_SIDES = 0.7  # the share of the turns, on a disjunctive model


def _weights(shared: Shared, _: None) -> Weights:
    once_feasible = 1.5 if shared.facts.is_disjunctive else 2.5
    return Weights(while_infeasible=1.5, once_feasible=once_feasible, first_effort=shared.facts.solves(1))


def _propose(turn: Turn) -> Proposal | None:
    if is_batched(turn):
        return batch(turn, Move.PERTURBED)
    if (near := turn.shared.elite.pick()) is None:
        return None
    if (choices := turn.shared.choices) and choices.has_any and turn.chance(_CHANGES_SIDES):
        return Proposal(near.x, replace(on_sides(turn, is_near=True), allowed=choices.away_from(near.x, turn.rng)))
    return descend(turn, turn.draw(Move.PERTURBED, near.x), is_near=True)


PERTURBATION = Arm("perturbation", lambda facts: not facts.is_integer, _weights, _propose)
