"""Turns a start into a launch: the solvers that suit the model, with settings drawn at random."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cc_core.multistart.batch import Walks
from cc_core.multistart.draws import Move
from cc_core.support.types import Reals
from ccsolve.disjunctive.solver import OnSides
from ccsolve.integer.neighbourhoods import Neighbourhoods
from ccsolve.local.batch import Batch
from ccsolve.local.ipopt import IpoptSolver
from ccsolve.local.newton import Barrier, GaussNewton
from ccsolve.local.prepared import Prepared
from ccsolve.local.protocol import Solver
from ccsolve.local.slsqp import Slsqp, suits_slsqp
from ccsolve.methods.auto.arm import Proposal, Turn
from ccsolve.search.state import Outcome

FEASIBILITY_ONLY: dict[str, Any] = {"improving_share": 1.0, "barrier": Barrier(max_iterations=0)}  # Gauss-Newton alone
_GAUSS_NEWTON_FIRST = 0.5  # the share of the descents that make their start feasible first
_LARGEST_PUSH = 1e-2  # of a start into its bounds, as in Ipopt
_N_TANGENT_POINTS = 8


def gauss_newton(turn: Turn) -> GaussNewton:
    return GaussNewton(
        damping=turn.log_uniform(1e-4, 10),
        reach=0.9 if turn.chance(0.6) else 0.5 if turn.chance(0.375) else 1.0,
        relative=float(turn.chance(0.6)),
        patience=10 if turn.chance(0.7) else 40,
    )


def optimiser(turn: Turn, is_near: bool = False) -> Solver:
    """Return the quickest solver for optimality. If the start `is_near` a good point, less of it is forgotten."""
    if turn.search.chosen_solver:
        return turn.search.chosen_solver
    if not turn.problem.has_hessian:
        return IpoptSolver() if turn.facts.may_use_ipopt and not suits_slsqp(turn.problem) else Slsqp(is_rough=True)
    mu = turn.log_uniform(1e-5, 0.1) if is_near else turn.log_uniform(1e-3, 3)
    return Barrier(mu=mu, push=min(_LARGEST_PUSH, mu), is_adaptive=turn.chance(0.5))


def for_integers(turn: Turn) -> tuple[Solver, int, float]:
    """Return what every integer solver takes first: a solver for relaxations, a seed, and the cost to beat."""
    solver = optimiser(turn)
    if isinstance(solver, Barrier) and not turn.search.chosen_solver:
        n_iterations = min(100 + turn.problem.n_variables // 4, 300)
        solver = Barrier(mu=turn.log_uniform(0.01, 0.1), push=1e-3, max_iterations=n_iterations)
    return solver, turn.seed(), turn.search.best.cost if turn.search.best.feasible else math.inf


def integer_start(turn: Turn) -> Reals:
    return turn.fresh_start(small_share=0.5 if turn.number else 1.0)


def learn_from(turn: Turn) -> Callable[[Outcome], None]:
    """Return what keeps a launch's points for later tangents, and adapts the size of the arm's neighbourhoods."""

    def then(outcome: Outcome) -> None:
        turn.shared.visited = [*outcome.solution.visited, *turn.shared.visited][:_N_TANGENT_POINTS]
        if isinstance(turn.memory, Neighbourhoods):
            turn.memory.adapt(outcome.improved, outcome.solution.exhausted)

    return then


def on_sides(turn: Turn, is_plain: bool = False, is_near: bool = False) -> OnSides:
    """Return a solver for disjunctions. A plain one has the default settings."""
    assert turn.shared.choices
    solver = OnSides(optimiser(turn), allowed=turn.shared.choices.allowed)
    if turn.problem.has_hessian and not turn.search.chosen_solver:
        mu = 0.1 if is_plain else turn.log_uniform(1e-4, 0.1) if is_near else turn.log_uniform(0.01, 3)
        inner = Barrier(mu=mu, push=min(_LARGEST_PUSH, mu), is_adaptive=is_plain or turn.chance(0.5))
        solver = replace(solver, inner=inner, warm=Barrier(mu=1e-4, push=1e-4, is_adaptive=False))
    return solver if is_plain else solver.varied(turn.rng, is_near, turn.search.best.is_satisfied)


def descend(turn: Turn, x: Reals, is_near: bool = False) -> Proposal:
    """Propose one launch from x to a local optimum."""
    if turn.facts.is_disjunctive:
        return Proposal(x, on_sides(turn, is_near=is_near))
    goes_first = turn.problem.n_constraints and turn.facts.may_use_gauss_newton and turn.chance(_GAUSS_NEWTON_FIRST)
    goes_first = goes_first and (turn.facts.is_compiled or turn.number > 0)  # it would double the first answer's calls
    solver = optimiser(turn, is_near)
    if isinstance(solver, Barrier) and turn.search.until_feasible and turn.chance(0.5):
        solver = replace(solver, use_objective=False)
    return Proposal(x, Prepared(solver, gauss_newton(turn) if goes_first else None))


def is_batched(turn: Turn) -> bool:
    """Say whether this turn's launches are so cheap that Python would be most of their cost."""
    return turn.size > 1 and turn.facts.is_continuous and turn.facts.runs_in_core and turn.problem.has_hessian


def batch(turn: Turn, move: Move, walks: Walks | None = None, skip: int = 0, **details: Any) -> Proposal:
    """Propose many launches in one call of the core. Moves that change a point take it from the elite by default."""
    starts = turn.shared.starts
    units = turn.scales.variables
    draws = starts.rearranging(units, turn.rng) if move == Move.REARRANGED else starts.in_units(units)
    walks = walks or Walks(turn.shared.elite.sample(turn.size))
    length = turn.size // len(walks.points)
    details.setdefault("improving_share", _GAUSS_NEWTON_FIRST * turn.facts.may_use_gauss_newton)
    solver = Batch(draws, move, walks, length, turn.seed(), turn.number + skip, **details)
    return Proposal(turn.search.best.x, solver, n_launches=length * len(walks.points))
