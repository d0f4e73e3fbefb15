"""A search's state as a `Result`, with its message."""

import math
from collections.abc import Iterator

import numpy as np

from ccsolve.certify.accuracy import ROUNDING, all_relative_violations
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
    "running": "the search is still running",
    "error": "an exception ended the search",
}


def _headline(search: Search, result: Result) -> str:
    why, n_optima = _WHY.get(result.status), sum(optimum.converged for optimum in result.optima)
    if result.status == "infeasible" and search.proof:
        names = listed([search.problem.requirement_names[i] for i in search.proof.rows], 10)
        return f"The model is infeasible: {search.proof.by} shows that no point within the bounds satisfies {names}."
    if result.status == "infeasible":
        return "The model is infeasible."
    if result.status == "unbounded":
        return "The model is unbounded: from this feasible point, the objective improves without end."
    if not result.feasible:
        return f"No feasible point was found; {why}. That is no proof that none exists."
    if result.status == "feasible":
        return "Found a feasible point."
    if not search.problem.has_objective:
        return f"Found {f'{n_optima} distinct solutions' if n_optima > 1 else 'a feasible point'}; {why}."
    if not result.optima[0].converged:
        return f"Found a feasible point, which could not be certified as a local optimum; {why}."
    return f"Found {f'the best of {n_optima} local optima' if n_optima > 1 else 'a local optimum'}; {why}."


def _remarks(search: Search, result: Result, relative: np.ndarray | None) -> Iterator[str]:
    best, leaning = search.best, search.findings.leaning
    names = [] if best.holds else search.problem.requirement_names  # slow to make, on a large model
    if not result.feasible and result.status != "infeasible":
        for label, is_undefined in ("Most violated", False), ("Could not be evaluated", True):
            if own := [row.name for row in result.violated_rows if math.isnan(row.value) == is_undefined]:
                yield f"{label}: {listed(own)}."
        rows = [row.row for row in result.violated_rows]
        if rows and relative is not None and relative[rows].max() <= ROUNDING:
            yield (
                f"The terms of {listed([names[i] for i in rows])} are so large that rounding alone breaks the "
                f"tolerance; tolerance={10.0 ** math.ceil(math.log10(best.violation)):g} would do."
            )
    if best.leans and relative is not None:
        yield (
            f"It meets the tolerance only because the terms of {printable(names[relative.argmax()])} are small: "
            f"relative to them, that row is off by {best.relative_violation:.2g}."
        )
    elif leaning and leaning.cost < best.cost:
        yield f"A point with objective {leaning.objective:.10g} was passed over, as it leans on the tolerance."
    if result.feasible and not math.isfinite(result.objective):
        yield "The objective is undefined there."
    yield from search.notes
    if losses := search.dispatcher.losses:
        yield f"{len(losses)} of the launches were lost; the first: {printable(losses[0])}."
    if not result.feasible and result.status not in ("running", "error"):
        yield "To look for the cause, call ccsolve.explain(model) or run 'ccsolve explain MODEL'."


def snapshot(search: Search, method: str, status: str) -> Result:
    problem, best = search.problem, search.best
    result = Result(
        x=best.x.copy(),
        objective=best.objective,
        max_violation=best.violation,
        feasible=best.feasible,
        status=status,
        message="",
        method=method,
        n_local_solves=search.n_local_solves,
        phases=dict(search.phases),
        history=list(search.findings.history),
        variable_names=list(problem.variable_names) if problem.given_variable_names else None,
    )
    relative = None
    if not best.holds and status != "error" and (problem.functions or search.findings.polisher.clock.remaining()):
        relative = all_relative_violations(problem, best.x)
    if best.feasible:
        result.optima = search.findings.optima.led_by(search.findings.verdict)
        lead = result.optima[0]
        result.x, result.objective, result.max_violation = lead.x.copy(), lead.objective, lead.max_violation
        result.relative_violation, result.optimality_error = lead.relative_violation, lead.optimality_error
    else:
        proof_rows = search.proof.rows if search.proof else None
        result.violated_rows = violated_rows(problem, best.x, search.settings.tolerance, proof_rows)
        result.relative_violation = math.nan if relative is None else float(relative.max(initial=0))
    result.message = " ".join([_headline(search, result), *_remarks(search, result, relative)])
    result.seconds = search.seconds
    return result
