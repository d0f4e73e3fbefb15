"""Run one method's search from its first point to its result."""

import logging
import os
from collections.abc import Callable

import numpy as np

from ccsolve.parallel.workers import stop_idle_workers
from ccsolve.results.report import printable
from ccsolve.results.result import Result
from ccsolve.search import checkpoint
from ccsolve.search.progress import Progress
from ccsolve.search.signals import catching_signals
from ccsolve.search.snapshot import snapshot
from ccsolve.search.state import Search, SearchOver

logging.getLogger("ccsolve").addHandler(logging.NullHandler())


def run_method(search: Search, method: Callable[[Search], None]) -> str:
    """Returns the status."""
    problem, empty = search.problem, np.flatnonzero(search.bounds.lower > search.bounds.upper)
    cause = problem.crossed_bounds(search.settings.tolerance)
    if cause or empty.size:
        cause = cause or f"no integer lies within the bounds of {problem.variable_names[empty[0]]}"
        search.note(printable(cause[0].upper() + cause[1:]) + ".")
        search.findings.record(np.nan_to_num(search.best.x, posinf=0, neginf=0))
        return "infeasible"
    try:
        if search.x0 is not None:
            search.offer(search.x0)
        if (search.bounds.lower == search.bounds.upper).all():
            point = search.findings.record(search.bounds.lower.copy(), converged=True)[0]
            search.note("Every variable is fixed.")
            search.check_goal()
            return "finished" if point.feasible else "infeasible"
        method(search)
        search.drain()
        search.check()
        return search.stop_reason or "finished"
    except SearchOver as over:
        if over.args[0] in ("time_limit", "interrupted"):
            search.collect_stragglers()
        return "infeasible" if search.proof and not search.best.feasible else over.args[0]
    except KeyboardInterrupt:
        return "interrupted"


def _concluded(search: Search, status: str) -> str:
    """The status, once the best point has had its verdict."""
    findings, ran_out = search.findings, status in ("finished", "time_limit", "launch_limit")
    if not findings.history:
        findings.record(search.rounded(search.best.x))
    if search.until_feasible:
        return "feasible" if ran_out and search.best.feasible else status
    if status != "unbounded":
        findings.on_improvement = lambda: None
        with search.phase("certifying"):
            findings.certify_best(may_move=ran_out and search.n_local_solves > 0)
    return search.stop_reason or ("unbounded" if ran_out and findings.runs_away() else status)


def run_search(
    search: Search,
    name: str,
    method: Callable[[Search], None],
    callback: Callable[[Result], object] | None,
    path: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
) -> Result:
    """An exception from the user's functions or callback goes on, with the result so far as its `result`."""
    signature = None
    saved_at = -np.inf

    def signed(status: str) -> Result:
        result = snapshot(search, name, status)
        result._signature = signature
        return result

    def saved(status: str) -> Result:
        with np.errstate(all="ignore"):
            result = signed(status)
        if path:
            result.save(path)
        return result

    def report() -> None:
        nonlocal saved_at
        if path and (search.best.feasible or search.seconds > saved_at + 1):
            saved("running")
            saved_at = search.seconds
        if callback and search.best.feasible and not search.stop_reason and callback(signed("running")):
            search.stop_reason = search.stop_reason or "callback"  # a signal may have come during the call

    try:
        search.scale_ahead()
        signature = checkpoint.signature(search.problem) if path or search.problem.functions else None
        if path and resume and os.path.exists(path):
            with np.errstate(all="ignore"):
                checkpoint.resume(search, path)
        elif path:
            checkpoint.check_replaceable(path)
        search.findings.on_improvement = report
        search.progress = Progress(name, search.settings.time_limit) if progress else None
        with catching_signals(search.interrupt), np.errstate(all="ignore"):
            status = run_method(search, method)
            search.dispatcher.close()
            result = saved(_concluded(search, status))
        if search.stop_reason == "interrupted" != result.status:  # the signal came as the search ended
            result = saved("interrupted")
        if result.status == "interrupted":
            stop_idle_workers()
        return result
    except Exception as error:
        if search.best.feasible and not hasattr(error, "result"):
            error.result = signed("error")  # type: ignore[attr-defined]
        raise
    finally:
        search.dispatcher.close()
        search.findings.on_improvement = lambda: None  # breaks the cycle, so that the model is freed at once
        search.pending.clear()
        if search.progress:
            search.progress.close()
