"""The search loop of `auto`, for continuous, integer and disjunctive models alike."""

import functools
from dataclasses import dataclass, replace

from cc_core.multistart.draws import Move
from ccsolve.local.ipopt import has_ipopt
from ccsolve.local.matrix_free import MatrixFree
from ccsolve.local.newton import GaussNewton
from ccsolve.local.prepared import Prepared
from ccsolve.methods.auto import tuning
from ccsolve.methods.auto.arm import Shared
from ccsolve.methods.auto.arms import ARMS, FORMER_NAMES
from ccsolve.methods.auto.arms.matrix_free import arms_without_a_factor, launch_before_presolve
from ccsolve.methods.auto.facts import Facts
from ccsolve.methods.auto.polish import Polish
from ccsolve.methods.auto.portfolio import Portfolio
from ccsolve.methods.auto.presolve import try_proof
from ccsolve.methods.auto.recipe import on_sides
from ccsolve.methods.auto.users_start import launch_from_users_start
from ccsolve.search.run import Method
from ccsolve.search.state import Search
from ccsolve.support.options import Options, option

PARTS = tuple(dict.fromkeys(["presolve", "users-start", "ipopt", *(arm.name for arm in ARMS), *FORMER_NAMES]))


@dataclass(frozen=True, kw_only=True)
class AutoOptions(Options):
    """The options of the default method."""

    without: tuple[str, ...] = option((), "the parts of the search to leave out", choices=PARTS)
    patience: float = option(1.0, "a factor on how long a search with no limit goes on without progress")
    solutions: int = option(1, "the number of distinct solutions to seek, if there is no objective", low=1)


def auto(search: Search, options: AutoOptions) -> None:
    """Presolve, try the user's start, then give turns to the arms until the search is over."""
    without = tuple(FORMER_NAMES.get(name, name) for name in options.without)
    facts = Facts(search, without)
    if options.solutions > 1 and not search.problem.has_objective:
        search.findings.optima.limit(options.solutions)
    launch_before_presolve(facts)
    if search.budget.n_launches and search.best.is_satisfied and options.solutions == 1 and not facts.seeks_optimum:
        return
    shared = Shared(facts, functools.partial(_nested, options))
    arms = ARMS if facts.may_factorise else arms_without_a_factor(facts)
    portfolio = Portfolio(shared, [arm for arm in arms if arm.name not in without], options.solutions, options.patience)
    polish = Polish(portfolio)
    may_prove = "presolve" not in without and shared.facts.is_compiled
    if not (has_ipopt() or search.chosen_solver or "ipopt" in without):
        search.findings.note(
            "cyipopt is not installed, so the search had only ccsolve's own solvers and SciPy's SLSQP."
        )
    if search.x0 is not None and "users-start" not in without and facts.may_factorise and not search.findings.proof:
        launch_from_users_start(portfolio, search.x0)
    while not (search.findings.proof or _is_over(portfolio)):
        if proposal := portfolio.take_unfinished() or polish.propose():
            portfolio.launch(proposal)
        elif not portfolio.give_turn():
            if not search.launcher.pending:
                return
            search.launcher.drain()  # an arm may have something to propose once the answers are in
        if may_prove and portfolio.spent.launches >= tuning.LAUNCHES_BEFORE_PROOF and not search.best.feasible:
            may_prove = False
            try_proof(search)
    if search.findings.proof:
        _seek_least_violation(portfolio)


def quick_auto(search: Search) -> None:
    """Search a small problem inside a larger search, with the core's solvers alone and nothing nested further."""
    auto(search, AutoOptions(without=("users-start", "smaller", "ipopt", "highs", "linear", "annealing")))


def _nested(options: AutoOptions, without: tuple[str, ...] | None) -> Method:
    if without is None:
        return quick_auto
    return functools.partial(auto, options=replace(options, without=options.without + without, solutions=1))


def _is_over(portfolio: Portfolio) -> bool:
    search = portfolio.search
    patience = portfolio.patience
    is_hopeless = portfolio.shared.n_limited_by_rounding >= tuning.ROOTS_LIMITED_BY_ROUNDING
    if portfolio.has_enough_solutions or (is_hopeless and not (portfolio.facts.seeks_optimum or search.best.feasible)):
        return True
    if search.budget.has_limit:
        return False
    if search.best.feasible and not portfolio.facts.is_compiled:  # effort does not know how slow a function is
        gained = tuning.Spent(portfolio.at_progress.launches, search.findings.history[-1].seconds)
        now = tuning.Spent(portfolio.spent.launches, search.budget.seconds)
        if now.effort > patience * tuning.SLOW_SECONDS and tuning.has_stalled(now, gained, True, patience):
            return True
    return tuning.has_stalled(portfolio.spent, portfolio.at_progress, search.best.feasible, patience)


def _seek_least_violation(portfolio: Portfolio) -> None:
    """End the search of a model that is proved infeasible. Its least violated point is still worth having."""
    search = portfolio.search
    turn = portfolio.plain_turn()
    start = turn.draw(Move.SMALL) if search.x0 is None else search.x0
    if portfolio.facts.is_disjunctive:
        search.launch(start, solver=replace(on_sides(turn, is_plain=True), with_objective=False), seconds=1.0)
    else:
        solver = MatrixFree() if search.fill.is_costly else GaussNewton(max_iterations=30)
        search.launch(start, solver=Prepared(solver), seconds=1.0)
    search.launcher.drain()
    search.budget.stop("finished")
