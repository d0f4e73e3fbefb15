"""`auto`: a portfolio of ways to pick a start and a solver, each given effort by what it yields."""

from dataclasses import dataclass, replace

from cc_core.support.clock import Clock
from ccsolve.certify.infeasibility import prove_by_linear_rows
from ccsolve.local.ipopt import has_ipopt
from ccsolve.local.newton import GaussNewton
from ccsolve.local.prepared import Prepared
from ccsolve.methods.auto.arms import ContinuousArms
from ccsolve.methods.auto.context import Context
from ccsolve.methods.auto.finishing import Polishing, from_users_start
from ccsolve.methods.auto.integers import IntegerArms
from ccsolve.methods.auto.portfolio import Portfolio
from ccsolve.search.options import Options, option
from ccsolve.search.state import Outcome, Search

PARTS = (
    "presolve", "users-start", "blocks", "gauss-newton", "small", "wide", "perturbation", "mending", "hopping",
    "linear", "smaller", "ipopt", "dive", "tree", "neighbourhood", "highs", "cover", "annealing",
)  # fmt: skip
_FIRST_BLOCK_TURNS = 3
# Huge terms cancel exactly at one root and not at the next. Where half do, as on a fixed-bed reactor, one search
# in 4000 meets this many others first.
_ROOTS_LIMITED_BY_ROUNDING = 12


@dataclass(frozen=True, kw_only=True)
class AutoOptions(Options):
    without: tuple[str, ...] = option((), "the parts of the search to leave out", choices=PARTS)
    patience: float = option(1.0, "a factor on how long a search with no limit goes on without progress")
    solutions: int = option(1, "the number of distinct solutions to seek, if there is no objective", low=1)


class _Auto:
    def __init__(self, search: Search, options: AutoOptions) -> None:
        self.search, self.options, self.problem = search, options, search.problem
        self.context = Context(search, "presolve" not in options.without, "ipopt" not in options.without)
        if self.problem.has_integers:
            arms = IntegerArms(self.context).arms()
        else:
            arms = ContinuousArms(self.context, "gauss-newton" not in options.without, quick_auto).arms()
        arms = [arm for arm in arms if arm.name not in options.without]
        self.portfolio, self.polishing = Portfolio(self.context, arms, self.note_progress), Polishing(self.context)
        self.effort_at_progress, self.n_done_at_progress = 0.0, 0
        self.tried_proof = False

    def note_progress(self, outcome: Outcome) -> None:
        """With no objective every feasible point is an optimum, and a new one is progress."""
        findings, n_done = self.search.findings, self.portfolio.n_done
        is_progress = outcome.improved and (outcome.point.feasible or not self.n_done_at_progress or n_done < 100)
        if self.options.solutions > 1 and outcome.point.feasible and not self.problem.has_objective:
            n_listed = len(findings.optima.entries)
            for x in outcome.point.x, *(other.x for other in outcome.solution.others):
                findings.record(x, converged=True)
            is_progress |= len(findings.optima.entries) > n_listed
        if is_progress:
            self.effort_at_progress, self.n_done_at_progress = self.portfolio.effort, n_done

    def initialise_equations(self) -> None:
        """Before a launch that may take all the time, since it is the likelier way to a first point."""
        for arm in self.portfolio.arms:
            while arm.initialises and arm.seeking and arm.turns < _FIRST_BLOCK_TURNS and not self.search.best.holds:
                self.context.draw_scales(0)
                proposal = arm.propose(arm.turns)
                assert proposal
                self.portfolio.launch(arm, replace(proposal, seconds=self.search.clock.remaining() / 10))
                self.search.drain()

    def try_proof(self) -> None:
        """Once, when a few launches have failed: linear rows can contradict each other unseen by propagation."""
        search = self.search
        if not self.tried_proof and self.portfolio.n_done >= 12 and self.problem.functions and not search.best.feasible:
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
        is_rounding_left = self.context.n_limited_by_rounding >= _ROOTS_LIMITED_BY_ROUNDING
        if wants_any and is_rounding_left and not self.search.best.feasible:
            return True
        if settings.time_limit is not None or settings.max_launches is not None:
            return False
        n_idle, idle = self.portfolio.n_done - self.n_done_at_progress, self.portfolio.effort - self.effort_at_progress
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

    def run(self) -> None:
        search, portfolio = self.search, self.portfolio
        if not (has_ipopt() or search.chosen_solver or "ipopt" in self.options.without):
            search.note("cyipopt is not installed, so the search had only ccsolve's own solvers and SciPy's SLSQP.")
        if search.x0 is not None and not (
            search.until_feasible or search.proof or "users-start" in self.options.without
        ):
            if not (search.chosen_solver or search.settings.max_launches):
                self.initialise_equations()
            for first in () if self.has_enough_solutions() else from_users_start(self.context):
                if not self.has_enough_solutions():
                    portfolio.launch(portfolio.finishing, first)
        while not search.proof and not self.has_given_up():
            if proposal := portfolio.cut_short or self.polishing.propose():
                portfolio.cut_short = None
                portfolio.launch(portfolio.finishing, proposal)
            elif choice := portfolio.choose():
                portfolio.launch(*choice)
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
    if search.problem.disjunctions:
        from ccsolve.methods.disjunctive import search_sides  # it builds on this module

        search_sides(search, options)
    else:
        _Auto(search, options).run()


def quick_auto(search: Search) -> None:
    """For the small problems inside a larger search: the core's solvers alone, and nothing nested further."""
    auto(search, AutoOptions(without=("users-start", "smaller", "ipopt", "highs", "cover", "linear", "annealing")))
