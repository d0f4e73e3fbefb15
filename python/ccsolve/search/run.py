"""Run one method's search from its first point to its result."""

import logging
import math
import os
from collections.abc import Callable

import numpy as np

from ccsolve.parallel.workers import stop_idle_workers
from ccsolve.results import checkpoint
from ccsolve.results.report import printable
from ccsolve.results.result import Result
from ccsolve.search.budget import SearchOver
from ccsolve.search.snapshot import snapshot
from ccsolve.search.state import Search
from ccsolve.support.signals import catching_signals

logging.getLogger("ccsolve").addHandler(logging.NullHandler())
_SAVE_SECONDS = 1.0  # between checkpoints while nothing is feasible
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


def _conclude(search: Search, status: str) -> str:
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


def run_search(
    search: Search,
    name: str,
    method: Method,
    callback: Callable[[Result], object] | None,
    path: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Result:
    """Run a search for the user, with a callback and a checkpoint file at `path`.

    An exception from the user's functions or callback goes on, with the result so far as its `result`.
    """
    budget = search.budget
    signature = None
    saved_at = -math.inf

    def result_now(status: str, saves: bool = False) -> Result:
        result = snapshot(search, name, status)
        result._signature = signature
        if saves and path:
            result.save(path)
        return result

    def report() -> None:
        nonlocal saved_at
        if path and (search.best.feasible or budget.seconds > saved_at + _SAVE_SECONDS):
            result_now("running", saves=True)
            saved_at = budget.seconds
        if callback and search.best.feasible and not budget.stop_reason and callback(result_now("running")):
            budget.ask_to_stop("callback")

    try:
        with np.errstate(all="ignore"):
            signature = checkpoint.signature(search.problem) if path or search.problem.functions else None
            if path and resume and os.path.exists(path):
                saved = checkpoint.load_for(search.problem, path)
                search.findings.restore(saved)
                search.resume_from(saved.x, saved.n_local_solves)
            elif path:
                checkpoint.check_replaceable(path)
            search.findings.listen(report)
            with catching_signals(budget.interrupt):
                result = result_now(_conclude(search, run_method(search, method)), saves=True)
            if budget.stop_reason == "interrupted" != result.status:  # the signal came as the search ended
                result = result_now("interrupted", saves=True)
        if result.status == "interrupted":
            stop_idle_workers()
        return result
    except Exception as error:
        if search.best.feasible and not hasattr(error, "result"):
            error.result = result_now("error")  # type: ignore[attr-defined]
        raise
    finally:
        search.launcher.close()
        search.findings.listen(None)  # breaks a reference cycle, so that the model is freed at once
