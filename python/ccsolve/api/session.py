"""Runs a search for the user: with a callback, a checkpoint file, and Ctrl-C caught."""

import functools
import logging
import math
import os
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccsolve.api.confirmation import Confirmation, search_by_calls
from ccsolve.api.snapshot import snapshot
from ccsolve.api.undefined import report_undefined
from ccsolve.model.sources.callables import differences_until, has_missed_entries, with_all_entries
from ccsolve.model.sources.tracing.blocks import TraceDiffersError
from ccsolve.parallel.workers import stop_idle_workers
from ccsolve.presolve.scales import Scaling
from ccsolve.results import checkpoint
from ccsolve.results.result import Result
from ccsolve.search.run import Method, conclude, run_method
from ccsolve.search.state import Search
from ccsolve.support.signals import catching_signals

logging.getLogger("ccsolve").addHandler(logging.NullHandler())
_SAVE_SECONDS = 1.0  # between checkpoints while nothing is feasible


class _PatternTooSmallError(Exception):
    """Ends a search whose Jacobian has an entry that the solvers' matrices have no room for."""


def _search_with_all_entries(search: Search) -> Search:
    """Return a search that goes on from this one's findings, in the time that is left."""
    again = replace(search, problem=with_all_entries(search.problem), x0=search.best.x, progress=None)
    again.budget.spend(launches=search.budget.n_launches, local_solves=search.budget.n_local_solves)
    for optimum in search.findings.optima.entries:
        again.findings.record(optimum.verdict.point.x, converged=True)
    return again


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
    confirmation = Confirmation(search) if search.problem.origin else None

    def result_now(status: str, saves: bool = False) -> Result:
        result = snapshot(search, name, status)
        result._signature = signature
        if confirmation and status != "error":
            confirmation.confirm(result)
        if saves and path:
            result.save(path)
        return result

    def report() -> None:
        nonlocal saved_at
        if budget.clock.remaining() and has_missed_entries(search.problem, search.best.x):
            raise _PatternTooSmallError
        if confirmation and search.best.feasible:  # now, while there is time to go on by calls
            confirmation.judge(search.best.x, True)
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
                with differences_until(budget.certifying_clock):
                    status = conclude(search, run_method(search, method))
                if status == "finished" and has_missed_entries(search.problem, search.best.x):
                    raise _PatternTooSmallError
                if not budget.stop_reason:
                    report_undefined(search)
                result = result_now(status, saves=True)
            if budget.stop_reason == "interrupted" != result.status:  # the signal came as the search ended
                result = result_now("interrupted", saves=True)
        if result.status == "interrupted":
            stop_idle_workers()
        return result
    except TraceDiffersError as error:
        make_next = functools.partial(search_by_calls, search, error)
    except _PatternTooSmallError:
        make_next = functools.partial(_search_with_all_entries, search)
    except Exception as error:
        if search.best.feasible and not hasattr(error, "result"):
            error.result = result_now("error")  # type: ignore[attr-defined]
        raise
    finally:
        search.launcher.close()
        if not (search.problem.functions or budget.certifying_clock.remaining()):
            search.problem.forget(Scaling)  # its differences may have been cut short
        search.findings.listen(None)  # breaks a reference cycle, so that the model is freed at once
    return run_search(make_next(), name, method, callback, path)
