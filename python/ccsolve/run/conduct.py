"""Conduct one method's search from its first point to its result."""

import logging
import os
from collections.abc import Callable

import numpy as np

from ccsolve.local.protocol import LocalSolution
from ccsolve.model.point import judge
from ccsolve.run import checkpoint
from ccsolve.run.optima import is_saddle
from ccsolve.run.progress import Progress
from ccsolve.run.report import listed, printable, violated_rows
from ccsolve.run.result import Result
from ccsolve.run.search import Search, SearchOver
from ccsolve.run.signals import catching_signals
from ccsolve.run.workers import stop_idle_workers

logging.getLogger("ccsolve").addHandler(logging.NullHandler())

_WHY = {
    "finished": "the method ended by its own rule",
    "time_limit": "the time limit was reached",
    "launch_limit": "the launch limit was reached",
    "target": "it meets the target",
    "callback": "the callback ended the search",
    "interrupted": "the search was interrupted",
    "unbounded": "the objective passed 1e20, so it looks unbounded",
    "running": "the search is still running",
    "error": "an exception ended the search",
}


def _message(search: Search, result: Result) -> str:
    rows, why = result.violated_rows, _WHY.get(result.status)
    if result.status == "infeasible" and search.proof:
        names = [search.model.constraint_names[i] for i in search.proof.rows]
        headline = f"The model is infeasible: {search.proof.by} shows that no point within the bounds "
        headline += f"satisfies {listed(names, 10)}."
    elif result.status == "infeasible":
        headline = "The model is infeasible."
    elif not result.feasible:
        undefined, worst = ([row.name for row in rows if np.isnan(row.value) == flag] for flag in (True, False))
        headline = f"No feasible point was found; {why}. That is no proof that none exists."
        headline += f" Most violated: {listed(worst)}." if worst else ""
        headline += f" Could not be evaluated: {listed(undefined)}." if undefined else ""
    elif result.status == "feasible":
        headline = "Found a feasible point."
    else:
        found = "a local optimum" if result.optima[0].converged else "a feasible point"
        if len(result.optima) > 1 and result.optima[0].converged:
            found = f"the best of {len(result.optima)} local optima"
        headline = f"Found {found}; {why}."
    losses = search.dispatcher.losses
    lost = [f"{len(losses)} of the launches were lost; the first: {printable(losses[0])}."] if losses else []
    return " ".join([headline, *search.notes, *lost])


def snapshot(search: Search, method: str, status: str) -> Result:
    model, best = search.model, search.best
    optima = search.optima.led_by(best) if best.feasible else []
    if status != "running":
        optima[1:] = [optimum for optimum in optima[1:] if not is_saddle(model, optimum)]
    lead = optima[0] if optima else None
    result = Result(
        x=(lead or best).x.copy(),
        objective=(lead or best).objective,
        max_violation=lead.max_violation if lead else best.violation,
        feasible=best.feasible,
        status=status,
        message="",
        method=method,
        optima=optima,
        n_local_solves=search.n_local_solves,
        phases=dict(search.phases),
        history=list(search.history),
        variable_names=model.variable_names if model._names[0] else None,
    )
    if not best.feasible:
        result.violated_rows = violated_rows(
            model, best.x, search.settings.tolerance, search.proof.rows if search.proof else None
        )
    result.message, result.seconds = _message(search, result), search.seconds
    return result


def _resume(search: Search, saved: Result) -> None:
    """Every saved point is judged again. The random stream is new, so that old launches are not repeated."""
    for optimum in saved.optima:
        point = judge(search.model, optimum.x, search.settings.tolerance)
        if optimum.converged and point.feasible:
            fits = optimum.multipliers is not None and len(optimum.multipliers) == search.model.n_constraints
            search.optima.add(point, optimum.multipliers if fits else None, optimum.hits)
    search.record(saved.x)
    search.n_local_solves = saved.n_local_solves
    search.rng = np.random.default_rng([search.settings.seed, 1 + abs(saved.n_local_solves)])
    if np.isfinite(saved.x).all():
        search.x0 = saved.x


def run_method(search: Search, method: Callable[[Search], None]) -> str:
    """Returns the status."""
    crossed = np.flatnonzero(search.bounds.lower > search.bounds.upper)
    if search.model._crossed or crossed.size:
        cause = (
            search.model._crossed or f"no integer lies within the bounds of {search.model.variable_names[crossed[0]]}"
        )
        search.note(printable(cause[0].upper() + cause[1:]) + ".")
        search.record(np.nan_to_num(search.best.x, posinf=0, neginf=0))
        return "infeasible"
    try:
        if search.x0 is not None:
            search.offer(search.x0)
        if (search.bounds.lower == search.bounds.upper).all():
            point = search.record(search.bounds.lower.copy(), LocalSolution(search.bounds.lower, converged=True))[0]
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
        return over.args[0]
    except KeyboardInterrupt:
        return "interrupted"


def conduct(
    search: Search,
    name: str,
    method: Callable[[Search], None],
    callback: Callable[[Result], object] | None,
    path: str | os.PathLike[str] | None,
    resume: bool,
    progress: bool,
) -> Result:
    """An exception from the user's functions or callback goes on, with the result so far as its `result`."""
    signature = None
    saved_at = -np.inf

    def signed(status: str) -> Result:
        result = snapshot(search, name, status)
        result._signature = signature
        return result

    def report() -> None:
        nonlocal saved_at
        if path and (search.best.feasible or search.seconds > saved_at + 1):
            signed("running").save(path)
            saved_at = search.seconds
        if callback and search.best.feasible and not search.stop_reason and callback(signed("running")):
            search.stop_reason = "callback"

    try:
        signature = checkpoint.signature(search.model) if path or search.model._functions else None
        if path and resume and os.path.exists(path):
            _resume(search, checkpoint.load_for(search.model, path))
        search.on_improvement = report
        search.progress = Progress(name, search.settings.time_limit) if progress else None
        with catching_signals(search.interrupt), np.errstate(all="ignore"):
            status = run_method(search, method)
            search.dispatcher.close()
            if not search.history:
                search.record(search.rounded(search.best.x))
            result = signed(status)
            if path:
                result.save(path)
            if status == "interrupted":
                stop_idle_workers()
        return result
    except Exception as error:
        if search.best.feasible and not hasattr(error, "result"):
            error.result = signed("error")  # type: ignore[attr-defined]
        raise
    finally:
        search.dispatcher.close()
        search.on_improvement = lambda: None  # breaks the cycle, so that the model is freed at once
        search.pending.clear()
        if search.progress:
            search.progress.close()
