"""A search that hands its best point to SCIP, and ends when SCIP's bound is within the user's `gap` of it."""

import contextlib
import math

from cc_core.support.types import Reals
from ccsolve.certify.scip import Scip
from ccsolve.model.nl_writer import unwritable
from ccsolve.model.point import SAME_VALUE, improves, judge
from ccsolve.presolve.scales import scaling_of
from ccsolve.results.report import printable
from ccsolve.search.budget import SearchOver
from ccsolve.search.run import Method
from ccsolve.search.state import Search

# Against a time limit, a proof needs most of the time, and the best point usually comes early.
_LARGEST_SHARE = 0.3  # of the limit, for the search
_LAUNCH_SHARE = 0.1  # of the limit, for one launch, since the search hands over only between them
_IDLE_SHARE = 0.03  # of the limit: how long it goes on without a gain, on top of the time that the last gain took
_IDLE_SECONDS = 2.0  # at most
_POLL_SECONDS = 0.05
_HANDED_OVER = "handed over"


def search_and_bound(method: Method, search: Search) -> None:
    """Run the method and then SCIP. If SCIP gives no bound, the method gets the time that is left."""
    findings = search.findings
    if missing := unwritable(search.problem):
        findings.note(f"There is no bound, since SCIP cannot take {', '.join(missing)}.")
        method(search)
        return
    with contextlib.closing(Scip(search.problem)) as scip:
        ending = _search_until_due(method, search)
        if findings.proof:
            return
        with search.budget.phase("bounding"):
            status = _follow(scip, search)
    if status == "optimal" and not math.isnan(findings.gap):
        return
    if status == "infeasible" and not search.best.feasible:
        findings.note("SCIP takes the model for infeasible, which ccsolve has not confirmed.")
    elif not findings.is_bound_contradicted:
        findings.note(f"SCIP stopped early: {printable(status)}.")
    if ending != _HANDED_OVER:
        search.budget.stop(ending)
    method(search)


def _search_until_due(method: Method, search: Search) -> str:
    """Run the method until SCIP should take over, and say why it stopped."""
    budget, limit = search.budget, search.settings.time_limit

    def hand_over_if_due() -> None:
        assert limit is not None
        last_gain = search.findings.history[-1].seconds if search.best.is_satisfied else math.inf
        if budget.seconds > min(_LARGEST_SHARE * limit, 2 * last_gain + min(_IDLE_SHARE * limit, _IDLE_SECONDS)):
            budget.stop(_HANDED_OVER)

    search.goal.further_check = None if limit is None else hand_over_if_due
    ending = "finished"
    launch_seconds = budget.launch_seconds
    if limit is not None and not search.problem.is_large:  # a large model may need all that time for one solve
        budget.launch_seconds = min(launch_seconds, _LAUNCH_SHARE * limit)
    try:
        method(search)
    except SearchOver as over:
        if (ending := over.args[0]) not in (_HANDED_OVER, "launch_limit", "finished"):
            search.findings.note("There is no bound, since the search ended before SCIP's turn.")
            raise
    search.goal.further_check = None
    budget.launch_seconds = launch_seconds
    search.launcher.drain()
    return ending


def _follow(scip: Scip, search: Search) -> str:
    """Take SCIP's points and bounds, and stop the search if they meet. Otherwise return SCIP's last status."""
    settings, findings = search.settings, search.findings
    assert settings.gap is not None
    with contextlib.suppress(TimeoutError):
        scip.begin(search.best, settings.tolerance, settings.seed, search.clock)
    while True:
        status, bound, x = scip.news(min(_POLL_SECONDS, search.clock.remaining()))
        findings.record_bound(bound)
        if x is not None:
            _take_point(search, x, min(SAME_VALUE, settings.gap / 10))
        if findings.gap <= settings.gap:
            search.budget.stop("finished")
        search.goal.check()
        search.launcher.check()
        if status or findings.is_bound_contradicted:
            return status


def _take_point(search: Search, x: Reals, margin: float) -> None:
    """SCIP's tolerances are not ours, so its point gets a verdict, and a local solve if it fails that."""
    problem, best = search.problem, search.best
    point = judge(problem, search.rounded(x), search.settings.tolerance)
    if best.is_satisfied and not improves(point.cost, best.cost, scaling_of(problem).cost_unit, margin):
        return
    if not search.findings.record(point.x, converged=True)[0].is_satisfied and search.budget.n_launches_left > 0:
        search.launch(point.x, bounds=search.bounds.fixing(problem.is_integer, point.x))
        search.launcher.drain()
