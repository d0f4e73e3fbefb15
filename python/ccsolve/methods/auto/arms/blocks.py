"""Newton's method on one block of equations at a time, for a model that is nearly square."""

import math
from types import SimpleNamespace

from ccsolve.certify.accuracy import is_limited_by_rounding
from ccsolve.local import effort
from ccsolve.local.blocks import BlockNewton, FromBlocks
from ccsolve.local.newton import GaussNewton
from ccsolve.methods.auto.arm import Arm, Proposal, Shared, Turn, Weights
from ccsolve.methods.auto.facts import Facts
from ccsolve.methods.auto.recipe import optimiser
from ccsolve.search.state import Outcome

_MOST_FREEDOM = 0.15  # spare variables, and inequalities, over the variables. With more, holding some is no help
_MANY_ROWS = 20_000  # from here on, Gauss-Newton's larger factor makes Newton's method the one to try first
_FIRST_EVALUATIONS = 5000  # the effort of the first turn from the user's start; each later turn has twice as much
_MOST_DOUBLINGS = 5
_RANDOM_START_SHARE = 0.02  # of that effort, because new turns are a random start's restarts


def _applies(facts: Facts) -> bool:
    freedom = max(facts.n_spare, facts.problem.n_constraints - facts.n_equations)
    return facts.is_continuous and facts.is_compiled and freedom <= _MOST_FREEDOM * facts.n_free


def _weights(shared: Shared, memory: SimpleNamespace) -> Weights:
    facts = shared.facts
    if memory.is_exhausted:
        return Weights(while_infeasible=0, once_feasible=0)
    has_start = facts.search.x0 is not None
    goes_first = has_start or (not facts.n_spare and facts.problem.n_constraints > _MANY_ROWS)
    return Weights(
        while_infeasible=1 if not has_start else 3 if facts.n_spare > 0 else 30,
        once_feasible=0 if facts.problem.has_objective else 2,
        first_effort=facts.solves(0 if goes_first else 4),
    )


def _propose(turn: Turn) -> Proposal:
    search, x0 = turn.search, turn.search.x0
    allowed = _FIRST_EVALUATIONS * effort.of_evaluation(turn.problem) * 2 ** min(turn.number, _MOST_DOUBLINGS)
    if x0 is None or (turn.number and turn.chance(0.9 if search.best.feasible else 0.1)):
        x0 = turn.fresh_start(small_share=0.7)
        allowed *= _RANDOM_START_SHARE
    solver = BlockNewton(seed=turn.seed(), effort=allowed, has_guesses=x0 is search.x0, is_varied=turn.number % 3 > 0)

    def then(outcome: Outcome) -> None:
        turn.memory.is_exhausted |= outcome.solution.exhausted
        if outcome.improved and outcome.point.is_satisfied and turn.facts.seeks_optimum and turn.facts.is_square:
            search.findings.record(outcome.point.x, converged=True)  # an isolated root is an optimum
        if not outcome.point.feasible and outcome.point.violation < math.inf:
            tolerance = search.settings.tolerance
            turn.shared.n_limited_by_rounding += is_limited_by_rounding(turn.problem, outcome.point.x, tolerance)

    if turn.facts.n_spare <= 0:  # with the model's own bounds: presolve's fixings would leave rows with no variable
        return Proposal(x0, solver, search.bounds, then)
    inner = GaussNewton(reach=0.9, relative=1.0) if search.until_feasible else optimiser(turn, is_near=True)
    return Proposal(x0, FromBlocks(inner, solver), search.bounds, then)


BLOCKS = Arm("blocks", _applies, _weights, _propose, memory=lambda _: SimpleNamespace(is_exhausted=False))
