"""Descents from a good point that has been shaken, or has had an integer or a few disjunctions changed."""

from dataclasses import replace

import numpy as np

from cc_core.multistart.draws import Move
from cc_core.support.types import Reals
from ccsolve.integer.neighbourhoods import with_implied_fixings
from ccsolve.local.prepared import Prepared
from ccsolve.local.reduced import Reduced
from ccsolve.methods.auto.arm import Arm, Proposal, Shared, Turn, Weights
from ccsolve.methods.auto.recipe import batch, descend, is_batched, on_sides, optimiser


def _weights(shared: Shared, _: None) -> Weights:
    if shared.facts.is_integer:
        return Weights(while_infeasible=0.2, once_feasible=0.3 * shared.local_share, first_effort=0.005)
    return Weights(while_infeasible=1.5, once_feasible=2.5, first_effort=shared.facts.solves(1))


def _propose(turn: Turn) -> Proposal | None:
    if is_batched(turn):
        return batch(turn, Move.PERTURBED)
    if (near := turn.shared.elite.pick()) is None:
        return None
    if turn.facts.is_integer:
        return _with_integers_fixed(turn, near.x)
    if (choices := turn.shared.choices) and choices.has_any and turn.chance(0.7):
        return Proposal(near.x, replace(on_sides(turn, is_near=True), allowed=choices.away_from(near.x, turn.rng)))
    return descend(turn, turn.draw(Move.PERTURBED, near.x), is_near=True)


def _with_integers_fixed(turn: Turn, parent: Reals) -> Proposal:
    is_integer, bounds = turn.problem.is_integer, turn.shared.bounds
    x = np.where(is_integer, parent, turn.draw(Move.PERTURBED, parent))
    if is_integer.all() or turn.chance(0.5):
        x[turn.rng.choice(np.flatnonzero(is_integer))] += turn.rng.choice([-1, 1])
    x = bounds.clip(x)
    box = with_implied_fixings(turn.problem, bounds.fixing(is_integer, x), turn.scales.variables)
    return Proposal(x, Reduced(Prepared(optimiser(turn, is_near=True))), box)


PERTURBATION = Arm("perturbation", lambda _: True, _weights, _propose)
