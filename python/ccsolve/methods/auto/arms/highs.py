"""Outer approximation with HiGHS: on the whole model, and on a neighbourhood of the best point."""

import math
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from ccsolve.integer.factored import Factored
from ccsolve.integer.neighbourhoods import Neighbourhoods
from ccsolve.integer.outer_approximation import OuterApproximation
from ccsolve.methods.auto.arm import Arm, Proposal, Shared, Turn, Weights
from ccsolve.methods.auto.recipe import for_integers, integer_start, learn_from

_MANY_ENTRIES = 50_000  # with more, HiGHS is slow to stop, and runs in a worker that can be killed
_NODES_A_SECOND = 300  # roughly; a search that must repeat counts nodes instead of seconds
_BRIEF_SECONDS = 0.4
_LONGEST_SECONDS = 30.0
_ANY_POINT = {"gap": math.inf, "with_objective": False}  # HiGHS finds an integer point sooner with no objective


def _solver(turn: Turn, penalty: float, seconds: float, **details: Any) -> OuterApproximation:
    shared, best = turn.shared, turn.search.best
    points = [point.x for point in shared.elite.points[:3]] + ([] if shared.relaxed is None else [shared.relaxed])
    solver = OuterApproximation(
        *for_integers(turn),
        points=(*points, *shared.visited),
        incumbent=best.x if best.feasible else None,
        penalty=penalty,
        is_prompt=len(turn.problem.evaluator.indices) <= _MANY_ENTRIES,
        seconds=_LONGEST_SECONDS if turn.search.budget.is_repeatable else min(seconds, _LONGEST_SECONDS),
        **details,
    )
    return replace(solver, n_nodes=int(_NODES_A_SECOND * seconds)) if turn.search.budget.is_repeatable else solver


def _whole(turn: Turn) -> Proposal:
    shared = turn.shared
    memory = turn.memory
    is_seeking = not turn.search.best.feasible
    shared.is_convex = not turn.problem.cached(Factored).is_doubtful.any()
    number = turn.number - memory.has_tried_linear_rows
    if is_seeking and not (shared.is_convex or memory.has_tried_linear_rows):
        memory.has_tried_linear_rows = True
        solver = _solver(turn, 0.0, _BRIEF_SECONDS, with_envelopes=False, **_ANY_POINT)
    else:
        penalty = 0.0 if shared.is_convex or number % 2 == 0 else turn.log_uniform(3, 1000)
        goal = {"n_rounds": 12, **_ANY_POINT} if is_seeking and number % 4 in (1, 2) else {"n_rounds": 6}
        solver = _solver(turn, penalty, 2 * 1.3 ** min(number, 20), with_submips=number % 3 != 1, **goal)
    near = shared.elite.pick()
    if shared.relaxed is not None and (not near or not number or turn.chance(0.4)):
        return Proposal(shared.relaxed, solver, then=learn_from(turn))
    return Proposal(near.x if near else integer_start(turn), solver, then=learn_from(turn))


def _whole_weights(shared: Shared, _: SimpleNamespace) -> Weights:
    share = 0.5 if shared.is_convex is False else 1.0
    return Weights(while_infeasible=5 * share, once_feasible=2 * share, first_effort=0.05, half_life=4)


def _near_best(turn: Turn) -> Proposal | None:
    best = turn.search.best
    if not (best.feasible or turn.shared.visited):
        return None
    penalty = turn.log_uniform(3, 1000) if turn.chance(0.6) or not best.feasible else 0.0
    goal = {"gap": 1e-4} if best.feasible else {"gap": 0.1, "with_objective": False}
    solver = _solver(turn, penalty, _BRIEF_SECONDS, n_rounds=3, with_submips=False, **goal)
    return Proposal(best.x, solver, turn.memory.around(best.x, turn.shared.relaxed), then=learn_from(turn))


def _neighbourhoods(shared: Shared) -> Neighbourhoods:
    problem = shared.facts.problem
    return Neighbourhoods(problem, shared.bounds, shared.facts.search.rng, size=0.3 * problem.is_integer.sum() + 2)


HIGHS = Arm(
    "highs",
    applies=lambda facts: facts.is_integer and facts.is_compiled,
    weights=_whole_weights,
    propose=_whole,
    memory=lambda _: SimpleNamespace(has_tried_linear_rows=False),
)
HIGHS_NEIGHBOURHOOD = replace(
    HIGHS,
    weights=lambda *_: Weights(while_infeasible=1.5, once_feasible=2.5, first_effort=0.05),
    propose=_near_best,
    memory=_neighbourhoods,
)
