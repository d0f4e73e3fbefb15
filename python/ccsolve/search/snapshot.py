"""A search's state as a `Result`, with its message."""

import math

import numpy as np

from ccsolve.results.optima import is_saddle
from ccsolve.results.report import listed, printable, violated_rows
from ccsolve.results.result import Result
from ccsolve.search.state import Search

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
        names = [search.problem.constraint_names[i] for i in search.proof.rows]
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
    if result.feasible and not math.isfinite(result.objective):
        headline += " The objective is undefined there."
    losses = search.dispatcher.losses
    lost = [f"{len(losses)} of the launches were lost; the first: {printable(losses[0])}."] if losses else []
    return " ".join([headline, *search.notes, *lost])


def snapshot(search: Search, method: str, status: str) -> Result:
    problem, best = search.problem, search.best
    optima = search.optima.led_by(best) if best.feasible else []
    if status != "running":
        optima[1:] = [optimum for optimum in optima[1:] if not is_saddle(problem, optimum)]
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
        variable_names=list(problem.variable_names) if problem.given_variable_names else None,
    )
    if not best.feasible:
        result.violated_rows = violated_rows(
            problem, best.x, search.settings.tolerance, search.proof.rows if search.proof else None
        )
    result.message, result.seconds = _message(search, result), search.seconds
    return result
