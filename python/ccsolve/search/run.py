"""Runs one method's search from its first point to its final status."""

from collections.abc import Callable

import numpy as np

from ccsolve.results.report import printable
from ccsolve.search.budget import SearchOver
from ccsolve.search.state import Search

Method = Callable[[Search], None]


def run_method(search: Search, method: Method) -> str:
    """Run the method until it or the budget ends the search, and return the status. A nested search needs no more."""
    try:
        with np.errstate(all="ignore"):
            return _run_unless_trivial(search, method)
    except SearchOver as over:
        if over.args[0] in ("time_limit", "interrupted"):
            with np.errstate(all="ignore"):
                search.launcher.collect_stragglers()
        return "infeasible" if search.findings.proof and not search.best.feasible else over.args[0]
    except KeyboardInterrupt:
        return "interrupted"
    finally:
        search.launcher.close()


def _run_unless_trivial(search: Search, method: Method) -> str:
    problem, findings = search.problem, search.findings
    empty = np.flatnonzero(search.bounds.lower > search.bounds.upper)
    cause = problem.crossed_bounds(search.settings.tolerance)
    if cause or empty.size:
        cause = cause or f"no integer lies within the bounds of {problem.variable_names[empty[0]]}"
        findings.note(printable(cause[0].upper() + cause[1:]) + ".")
        findings.record(np.nan_to_num(search.best.x, posinf=0, neginf=0))
        return "infeasible"
    if search.x0 is not None:
        search.offer(search.x0)
    if (search.bounds.lower == search.bounds.upper).all():
        point = findings.record(search.bounds.lower.copy(), converged=True)[0]
        findings.note("Every variable is fixed.")
        search.goal.check()
        return "finished" if point.feasible else "infeasible"
    method(search)
    search.launcher.drain()
    search.launcher.check()
    return search.budget.stop_reason or "finished"


def conclude(search: Search, status: str) -> str:
    """Give the best point its verdict, and return the final status."""
    findings, budget = search.findings, search.budget
    ran_out = status in ("finished", "time_limit", "launch_limit")
    if not findings.history:
        findings.record(search.rounded(search.best.x))
    if search.until_feasible:
        return "feasible" if ran_out and search.best.feasible else status
    if status != "unbounded":
        findings.listen(None)
        with budget.phase("certifying"):
            findings.certify_best(may_move=ran_out and budget.n_local_solves > 0)
    return budget.stop_reason or ("unbounded" if ran_out and findings.shows_unboundedness() else status)
