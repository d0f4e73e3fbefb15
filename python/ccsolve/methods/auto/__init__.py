"""`auto`: a portfolio of ways to pick a start and a solver, each given effort by what it yields."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cc_core.support.clock import Clock
from ccsolve.certify.accuracy import ROUNDING, relative_violations
from ccsolve.certify.infeasibility import prove_by_linear_rows
from ccsolve.integer.rounding import RoundAndFix
from ccsolve.local import effort
from ccsolve.local.choice import PATIENT_BARRIER
from ccsolve.local.ipopt import IpoptSolver, has_ipopt
from ccsolve.local.newton import Barrier, GaussNewton
from ccsolve.local.prepared import Prepared
from ccsolve.local.protocol import Solver
from ccsolve.local.slsqp import Slsqp, suits_slsqp
from ccsolve.methods.auto.arms import Arm, ContinuousArms
from ccsolve.methods.auto.context import Context, Proposal
from ccsolve.methods.auto.integers import IntegerArms
from ccsolve.model.point import Point, improves
from ccsolve.presolve.scales import Scales
from ccsolve.search.options import Options, option
from ccsolve.search.state import Outcome, Search

PARTS = (
    "presolve", "users-start", "blocks", "gauss-newton", "small", "wide", "perturbation", "smaller", "ipopt",
    "dive", "tree", "neighbourhood", "highs", "cover",
)  # fmt: skip
_FIRST_BLOCK_TURNS = 3
_BARRIER_SHARE = 0.4  # of a time limit, for its launch from the user's start
_IPOPT_SLOWER = 10  # about, on the same start


@dataclass(frozen=True, kw_only=True)
class AutoOptions(Options):
    without: tuple[str, ...] = option((), "the parts of the search to leave out", choices=PARTS)
    patience: float = option(1.0, "a factor on how long a search with no limit goes on without progress")
    solutions: int = option(1, "the number of distinct solutions to seek, if there is no objective", low=1)


class _Portfolio:
    def __init__(self, search: Search, options: AutoOptions) -> None:
        self.search, self.options, self.problem = search, options, search.problem
        self.context = Context(search, "presolve" not in options.without, "ipopt" not in options.without)
        if self.problem.has_integers:
            arms = IntegerArms(self.context).arms()
        else:
            arms = ContinuousArms(self.context, "gauss-newton" not in options.without, quick_auto).arms()
        self.arms = [arm for arm in arms if arm.name not in options.without]
        self.finishing = Arm("polish", lambda _: None, 0, 0)
        self.effort = self.effort_at_progress = 0.0
        self.n_done = self.n_done_at_progress = 0
        self.polished = Point(search.best.x, math.inf, math.nan, math.inf, False)
        self.n_polishes = self.n_limited_by_rounding = 0
        self.tried_proof = False
        self.cut_short: Proposal | None = None  # a launch that ran out of time while it was getting somewhere

    def launch(self, arm: Arm, proposal: Proposal) -> None:
        advance = arm.spent / arm.turns if arm.turns else arm.entry  # charged until the real cost is known
        arm.turns, arm.spent = arm.turns + 1, arm.spent + advance

        def then(outcome: Outcome) -> None:
            solution = outcome.solution
            timed = not self.search.repeatable and not (
                self.problem.functions and getattr(proposal.solver, "in_core", False)
            )
            cost = effort.OVERHEAD + (solution.seconds if timed else solution.effort or 0.02)
            arm.spent, self.effort, self.n_done = arm.spent + cost - advance, self.effort + cost, self.n_done + 1
            if outcome.improved:
                for other in self.arms:
                    other.reward *= 0.7
                arm.reward += 1
                if outcome.point.feasible or not self.n_done_at_progress or self.n_done < 100:
                    self.effort_at_progress, self.n_done_at_progress = self.effort, self.n_done
            self.context.remember(outcome.point)
            if arm.name == "blocks":
                self.n_limited_by_rounding += self.is_limited_by_rounding(outcome.point)
                self.arms = [other for other in self.arms if not (other is arm and solution.exhausted)]
            if self.options.solutions > 1 and outcome.point.feasible and not self.problem.has_objective:
                self.list_solution(outcome.point)
            if outcome.improved and not outcome.point.feasible and solution.seconds >= self.search.launch_seconds:
                self.cut_short = replace(proposal, x0=outcome.point.x)
            if proposal.then:
                proposal.then(outcome)

        bounds = proposal.bounds or self.context.bounds
        self.search.launch(
            proposal.x0,
            then,
            solver=proposal.solver,
            bounds=bounds,
            seconds=proposal.seconds,
            scales=proposal.scales,
            is_urgent=arm is self.finishing,
        )

    def is_limited_by_rounding(self, point: Point) -> bool:
        if point.feasible or point.violation == math.inf:
            return False
        gaps, sizes = relative_violations(self.problem, point.x)
        return sizes is not None and bool(((gaps < ROUNDING) | (gaps * sizes <= self.search.settings.tolerance)).all())

    def list_solution(self, point: Point) -> None:
        """With no objective every feasible point is an optimum, and a new one is progress."""
        findings = self.search.findings
        n_listed = len(findings.optima.entries)
        findings.record(point.x, converged=True)
        if len(findings.optima.entries) > n_listed:
            self.effort_at_progress, self.n_done_at_progress = self.effort, self.n_done

    def initialise_equations(self) -> None:
        """Before a launch that may take all the time, since it is the likelier way to a first point."""
        for arm in self.arms:
            while (
                arm.name == "blocks"
                and arm in self.arms
                and arm.turns < _FIRST_BLOCK_TURNS
                and not self.search.best.holds
            ):
                self.context.draw_scales(0)
                proposal = arm.propose(arm.turns)
                assert proposal
                self.launch(arm, replace(proposal, seconds=self.search.clock.remaining() / 10))
                self.search.drain()

    def from_users_start(self) -> None:
        """The barrier method, which is the likelier to finish first; then Ipopt, which the user would have run."""
        search = self.search
        assert search.x0 is not None
        if not (search.settings.max_launches or self.problem.has_integers or search.chosen_solver):
            light = PATIENT_BARRIER if self.problem.has_hessian else self.context.fast_solver()
            begun, share = search.seconds, _BARRIER_SHARE if self.problem.has_hessian else 0.1
            self.launch(self.finishing, Proposal(search.x0, Prepared(light), seconds=share * search.clock.remaining()))
            search.drain()
            self.context.has_tried_start = True
            ipopt_seconds = _IPOPT_SLOWER * (search.seconds - begun)
            if self.has_enough_solutions() or (
                search.findings.is_certified and ipopt_seconds > search.clock.remaining()
            ):
                return
        solver = search.chosen_solver or (
            IpoptSolver(options={"max_iter": 3000}) if self.context.with_ipopt else self.context.fast_solver()
        )
        solver = RoundAndFix(solver) if self.problem.has_integers else solver
        self.launch(
            self.finishing, Proposal(search.x0, solver, search.bounds, seconds=math.inf, scales=self.own_units())
        )

    def own_units(self) -> Scales:
        return Scales(np.ones(self.problem.n_variables), np.ones(self.problem.n_constraints), 1.0)

    def polish(self) -> Proposal | None:
        """A best point that lacks a converged solve or its multipliers gets the light solver, then a heavier one."""
        search, best, is_integer = self.search, self.search.best, self.problem.is_integer
        if not best.feasible or is_integer.all() or search.until_feasible:
            return None
        if search.findings.is_certified:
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

    def try_proof(self) -> None:
        """Once, when a few launches have failed: linear rows can contradict each other unseen by propagation."""
        search = self.search
        if not self.tried_proof and self.n_done >= 12 and self.problem.functions and not search.best.feasible:
            self.tried_proof = True
            if "presolve" not in self.options.without and search.can_use("scipy.optimize"):
                with search.phase("presolve"):
                    search.proof = prove_by_linear_rows(
                        self.problem,
                        search.settings.tolerance,
                        Clock(min(1.0, search.clock.remaining() / 10), search.clock),
                    )

    def has_enough_solutions(self) -> bool:
        wanted, findings = self.options.solutions, self.search.findings
        if self.problem.has_objective or not findings.best.holds:
            return False
        return wanted == 1 or len(findings.optima.entries) >= min(wanted, self.search.settings.max_optima)

    def has_given_up(self) -> bool:
        """The rule for a search with no budget; see docs/methods.md."""
        settings, patience = self.search.settings, self.options.patience
        if self.has_enough_solutions():
            return True
        wants_any = self.search.until_feasible or not self.problem.has_objective
        if wants_any and self.n_limited_by_rounding >= _FIRST_BLOCK_TURNS and not self.search.best.feasible:
            return True
        if settings.time_limit is not None or settings.max_launches is not None:
            return False
        n_idle, idle = self.n_done - self.n_done_at_progress, self.effort - self.effort_at_progress
        if not self.search.best.feasible:
            return (n_idle >= 300 * patience and idle >= 0.3 * patience) or (
                n_idle >= 12 * patience and idle >= 30 * patience
            )
        enough = (
            n_idle >= 500 * patience
            or (n_idle >= 30 * patience and idle >= 0.3 * patience)
            or (n_idle >= 6 * patience and idle >= 10 * patience)
        )
        return enough and idle >= self.effort_at_progress * min(patience, 1)

    def choose(self) -> tuple[Arm, Proposal] | None:
        """The arm that is furthest behind its share, which recent progress raises."""
        feasible = self.search.best.holds

        def lag(arm: Arm) -> float:
            share = (arm.improving if feasible else arm.seeking) * (1 + arm.reward)
            return (arm.spent + (arm.spent / arm.turns / 2 if arm.turns else arm.entry)) / share if share else math.inf

        for arm in sorted(self.arms, key=lag):
            if lag(arm) < math.inf and (not arm.needs or self.search.can_use(arm.needs)):
                self.context.draw_scales(arm.turns)
                if proposal := arm.propose(arm.turns):
                    return arm, replace(proposal, scales=self.context.scales)
                arm.spent = arm.spent * 1.5 + effort.OVERHEAD
        return None

    def run(self) -> None:
        search = self.search
        if not (has_ipopt() or search.chosen_solver or "ipopt" in self.options.without):
            search.note("cyipopt is not installed, so the search had only ccsolve's own solvers and SciPy's SLSQP.")
        if search.x0 is not None and not (
            search.until_feasible or search.proof or "users-start" in self.options.without
        ):
            if not (search.chosen_solver or search.settings.max_launches):
                self.initialise_equations()
            if not self.has_enough_solutions():
                self.from_users_start()
        while not search.proof and not self.has_given_up():
            if proposal := self.cut_short or self.polish():
                self.cut_short = None
                self.launch(self.finishing, proposal)
            elif choice := self.choose():
                self.launch(*choice)
            elif search.pending:
                search.drain()
            else:
                return
            self.try_proof()
        if search.proof:  # the least violated point is still worth having
            start = self.context.small_start(0) if search.x0 is None else search.x0
            search.launch(start, solver=Prepared(GaussNewton(max_iterations=30)), seconds=1.0)
            search.drain()
            search.stop("finished")


def auto(search: Search, options: AutoOptions) -> None:
    _Portfolio(search, options).run()


def quick_auto(search: Search) -> None:
    """For the small problems inside a larger search: the core's solvers alone, and nothing nested further."""
    auto(search, AutoOptions(without=("users-start", "smaller", "ipopt", "highs", "cover")))
