"""Least squares on the violations, which is the cheapest way to a feasible point."""

from cc_core.multistart.draws import Move
from ccsolve.local.newton import GaussNewton
from ccsolve.local.prepared import Prepared
from ccsolve.methods.auto.arm import Arm, Proposal, Shared, Turn, Weights
from ccsolve.methods.auto.recipe import FEASIBILITY_ONLY, batch, gauss_newton, is_batched

_OPENINGS = GaussNewton(reach=0.9, relative=1.0, damping=1e-3), GaussNewton(reach=0.9, relative=0.0, damping=1.0)


def _weights(shared: Shared, _: None) -> Weights:
    once_feasible = 0 if shared.facts.problem.has_objective else 3
    # On Python functions its iterations cost as much as those of a descent, which also optimises.
    waits = shared.facts.seeks_optimum and not shared.facts.is_compiled
    return Weights(while_infeasible=3, once_feasible=once_feasible, first_effort=shared.facts.solves(1 if waits else 0))


def _propose(turn: Turn) -> Proposal:
    search = turn.search
    if turn.number < len(_OPENINGS):
        x = turn.draw(Move.SMALL) if turn.number or search.x0 is None else search.x0
        seconds = search.budget.launch_seconds / 10 if turn.facts.is_one_solve else None
        return Proposal(x, Prepared(_OPENINGS[turn.number]), seconds=seconds)
    near = turn.shared.elite.pick()
    if near and turn.chance(0.1 if is_batched(turn) else 0.2):  # go on from where a launch ended
        return Proposal(near.x, Prepared(gauss_newton(turn)))
    move = Move.PERTURBED if near and turn.chance(0.25) else Move.SMALL if turn.chance(0.77) else Move.WIDE
    if is_batched(turn):
        return batch(turn, move, **FEASIBILITY_ONLY)
    return Proposal(turn.draw(move, near.x if near else None), Prepared(gauss_newton(turn)))


GAUSS_NEWTON = Arm("gauss-newton", lambda facts: facts.is_continuous, _weights, _propose)
