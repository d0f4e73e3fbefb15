"""The launches from a best point that lacks a converged solve or its multipliers."""

import math

from ccsolve.local.ipopt import IpoptSolver
from ccsolve.local.newton import Barrier
from ccsolve.local.protocol import Solver
from ccsolve.local.slsqp import Slsqp, suits_slsqp
from ccsolve.methods.auto.arm import Proposal
from ccsolve.methods.auto.portfolio import Portfolio
from ccsolve.methods.auto.recipe import optimiser
from ccsolve.model.point import improves

_WORTH_ANOTHER = 1e-3  # the relative gain after which the best point is polished anew
_LAST_SHARE = 0.1  # of the time, for a polish that only serves the verdict
_LIGHT = Barrier(mu=1e-3, push=1e-4, is_adaptive=False, max_iterations=400)


class Polish:
    """Tries the light solver and, if the point is still not certified when its answer is in, a heavier one."""

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.search = portfolio.search
        self.cost = math.inf  # of the point last polished
        self.n_asked = 0

    def propose(self) -> Proposal | None:
        search = self.search
        best = self.search.best
        is_integer = self.search.problem.is_integer
        if not best.feasible or search.until_feasible or self.portfolio.facts.is_disjunctive or is_integer.all():
            return None
        if not self.portfolio.facts.may_factorise:
            return None
        is_early = not search.budget.is_repeatable and search.clock.remaining() > _LAST_SHARE * search.budget.seconds
        if search.findings.is_certified or search.findings.is_behind or (self.portfolio.is_best_refined and is_early):
            return None
        if improves(best.cost, self.cost, search.scaling.cost_unit, _WORTH_ANOTHER):
            self.cost = best.cost
            self.n_asked = 0
        self.n_asked += 1
        solver = self._solver()
        return Proposal(best.x, solver, search.bounds.fixing(is_integer, best.x)) if solver else None

    def _solver(self) -> Solver | None:
        problem = self.search.problem
        if self.n_asked == 1:
            solver = optimiser(self.portfolio.plain_turn(), is_near=True)
            return _LIGHT if isinstance(solver, Barrier) else solver
        if self.n_asked != 2 + self.search.launcher.window or self.search.chosen_solver:
            return None
        if self.portfolio.facts.may_use_ipopt:
            n_iterations = 100 if problem.has_integers else 300
            return IpoptSolver(options={"mu_init": 1e-4, "bound_push": 1e-6, "max_iter": n_iterations})
        return Slsqp() if suits_slsqp(problem) else None
