"""The launches from the user's start, which come before any arm's turn."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cc_core.support.types import Reals
from ccsolve.integer.rounding import RoundAndFix
from ccsolve.local.choice import PATIENT_BARRIER
from ccsolve.local.ipopt import IpoptSolver
from ccsolve.local.prepared import Prepared
from ccsolve.local.slsqp import Slsqp
from ccsolve.methods.auto.arm import Proposal, Turn
from ccsolve.methods.auto.arms.blocks import BLOCKS
from ccsolve.methods.auto.portfolio import Portfolio
from ccsolve.methods.auto.recipe import on_sides, optimiser
from ccsolve.presolve.scales import Scales

_BLOCK_TURNS = 3  # before each other launch, while nothing is feasible
_BLOCK_SHARE = 0.2  # of the time that is left, for each
_BARRIER_SHARE = 0.4  # of the time that is left, for the barrier method
_BRIEF_SHARE = 0.1  # for each other launch before Ipopt's
_IPOPT_SHARE = 0.3  # for Ipopt's, on Python functions or where blocks apply; elsewhere it has all that it needs
_SLSQP_ITERATIONS = 500
_IPOPT_SLOWER = 10  # about, than the barrier method from the same start


def launch_from_users_start(portfolio: Portfolio, x0: Reals) -> None:
    search = portfolio.search
    turn = portfolio.plain_turn()
    if portfolio.facts.is_disjunctive:  # the sides that it is nearest to are often the ones meant
        solvers = [replace(on_sides(turn, is_plain=True), firmness=firmness) for firmness in (None, 1.0)]
        proposals: Iterator[Proposal] = (Proposal(x0, solver) for solver in solvers)
    elif search.until_feasible:
        return  # the arms begin there
    else:
        proposals = _as_the_user_would(portfolio, turn, x0)
    for proposal in proposals:
        if portfolio.has_enough_solutions:
            return
        portfolio.launch(proposal)


def _solve_equations_first(portfolio: Portfolio) -> bool:
    """Give turns to the blocks, which are the likelier way to a first point, and say whether they apply."""
    search = portfolio.search
    account = next((account for account in portfolio.accounts if account.arm is BLOCKS), None)
    if account is None or search.chosen_solver or search.settings.max_launches:
        return False
    for _ in range(_BLOCK_TURNS):
        if not (account.memory.is_exhausted or search.best.is_satisfied):
            turn = Turn(portfolio.shared, account.turns, search.scaling.preferred, 1, account.memory)
            proposal = BLOCKS.propose(turn)
            assert proposal
            portfolio.launch(proposal._replace(seconds=_BLOCK_SHARE * search.clock.remaining()), account)
            search.launcher.drain()
    return True


def _as_the_user_would(portfolio: Portfolio, turn: Turn, x0: Reals) -> Iterator[Proposal]:
    """Yield the barrier method, which is the likelier to finish first; then Ipopt, in the model's own units."""
    search, problem = turn.search, turn.problem
    _solve_equations_first(portfolio)
    if not (search.settings.max_launches or problem.has_integers or search.chosen_solver):
        light = PATIENT_BARRIER if problem.has_hessian else optimiser(turn)
        light = replace(light, max_iterations=_SLSQP_ITERATIONS) if isinstance(light, Slsqp) else light
        share = _BARRIER_SHARE if problem.has_hessian or not problem.functions else _BRIEF_SHARE
        begun = search.budget.seconds
        yield Proposal(x0, Prepared(light), seconds=share * search.clock.remaining())
        search.launcher.drain()
        turn.shared.has_tried_start = True
        if search.findings.is_certified and _IPOPT_SLOWER * (search.budget.seconds - begun) > search.clock.remaining():
            return
        if search.best.feasible and not (problem.functions or problem.has_hessian or search.ipopt_options):
            return  # with no Hessian, Ipopt makes many times the calls
    has_blocks = _solve_equations_first(portfolio)
    solver = optimiser(turn)
    if turn.facts.may_use_ipopt and not search.chosen_solver:
        solver = IpoptSolver(options={"max_iter": 3000, **search.ipopt_options})
    own_units = Scales(np.ones(problem.n_variables), np.ones(problem.n_constraints), 1.0)
    solver = RoundAndFix(solver) if problem.has_integers else solver
    is_rationed = has_blocks or not (problem.functions or search.chosen_solver)
    seconds = _IPOPT_SHARE * search.clock.remaining() if is_rationed else math.inf
    yield Proposal(x0, solver, search.bounds, seconds=seconds, scales=own_units)
