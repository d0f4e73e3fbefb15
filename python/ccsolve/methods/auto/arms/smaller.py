"""A descent from the optimum of a smaller model of the same structure, as in the decomposition paper."""

from ccsolve.local.prepared import Prepared
from ccsolve.methods.auto.arm import Arm, Proposal, Turn, Weights
from ccsolve.methods.auto.recipe import gauss_newton, optimiser
from ccsolve.methods.nested import LARGE, FromSmaller, NestedSolver


def _propose(turn: Turn) -> Proposal:
    solver = Prepared(optimiser(turn, is_near=True), gauss_newton(turn) if turn.search.until_feasible else None)
    return Proposal(turn.search.best.x, FromSmaller(solver, NestedSolver(turn.shared.nested(None), turn.seed())))


SMALLER = Arm(
    "smaller",
    applies=lambda facts: facts.is_continuous and facts.is_compiled and facts.problem.n_constraints >= LARGE,
    weights=lambda shared, _: Weights(
        while_infeasible=0.7, once_feasible=1, first_effort=0.05 + shared.facts.solves(1)
    ),
    propose=_propose,
)
