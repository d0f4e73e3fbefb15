"""The launches of `auto` that belong to no arm: from the user's start, and to polish the best point."""

import math
from collections.abc import Iterator

import numpy as np

from ccsolve.integer.rounding import RoundAndFix
from ccsolve.local.choice import PATIENT_BARRIER
from ccsolve.local.ipopt import IpoptSolver
from ccsolve.local.newton import Barrier
from ccsolve.local.prepared import Prepared
from ccsolve.local.protocol import Solver
from ccsolve.local.slsqp import Slsqp, suits_slsqp
from ccsolve.methods.auto.context import Context, Proposal
from ccsolve.model.point import Point, improves
from ccsolve.presolve.scales import Scales

_BARRIER_SHARE = 0.4  # of a time limit, for its launch from the user's start
_LAST_SHARE = 0.1  # of the time, for a polish that only serves the verdict
_IPOPT_SLOWER = 10  # about, on the same start


def from_users_start(context: Context) -> Iterator[Proposal]:
    """The barrier method, which is the likelier to finish first; then Ipopt, which the user would have run."""
    search, problem = context.search, context.problem
    assert search.x0 is not None
    if not (search.settings.max_launches or problem.has_integers or search.chosen_solver):
        light = PATIENT_BARRIER if problem.has_hessian else context.fast_solver()
        begun, share = search.seconds, _BARRIER_SHARE if problem.has_hessian else 0.1
        yield Proposal(search.x0, Prepared(light), seconds=share * search.clock.remaining())
        search.drain()
        context.has_tried_start = True
        if search.findings.is_certified and _IPOPT_SLOWER * (search.seconds - begun) > search.clock.remaining():
            return
    options = {"max_iter": 3000} | search.ipopt_options
    solver = search.chosen_solver or (IpoptSolver(options=options) if context.with_ipopt else context.fast_solver())
    own_units = Scales(np.ones(problem.n_variables), np.ones(problem.n_constraints), 1.0)
    solver = RoundAndFix(solver) if problem.has_integers else solver
    yield Proposal(search.x0, solver, search.bounds, seconds=math.inf, scales=own_units)


class Polishing:
    def __init__(self, context: Context) -> None:
        self.context, self.search, self.problem = context, context.search, context.problem
        self.polished = Point(self.search.best.x, math.inf, math.nan, math.inf, False)
        self.n_polishes = 0

    def propose(self) -> Proposal | None:
        """A best point that lacks a converged solve or its multipliers gets the light solver, then a heavier one."""
        search, best, is_integer = self.search, self.search.best, self.problem.is_integer
        if not best.feasible or is_integer.all() or search.until_feasible:
            return None
        if search.findings.is_certified or search.findings.is_behind:
            return None
        leader, is_late = self.context.leader, search.clock.remaining() < _LAST_SHARE * search.seconds
        if leader and leader.ends_well and not (search.repeatable or is_late):
            return None
        if improves(best.cost, self.polished.cost, search.scaling.cost_unit, 1e-3):
            self.polished, self.n_polishes = best, 0
        self.n_polishes += 1
        solver: Solver | None = None
        if self.n_polishes == 1:
            solver = self.context.fast_solver(near=True)
            solver = (
                Barrier(mu=1e-3, push=1e-4, is_adaptive=False, max_iterations=400)
                if isinstance(solver, Barrier)
                else solver
            )
        elif self.n_polishes == 2 + search.window and not (search.chosen_solver or search.findings.is_certified):
            if self.context.with_ipopt:
                solver = IpoptSolver(
                    options={"mu_init": 1e-4, "bound_push": 1e-6, "max_iter": 100 if is_integer.any() else 300}
                )
            elif suits_slsqp(self.problem) and search.can_use("scipy.optimize"):
                solver = Slsqp()
        return Proposal(best.x, solver, search.bounds.fixing(is_integer, best.x)) if solver else None
