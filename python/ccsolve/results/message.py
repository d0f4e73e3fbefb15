"""The sentences of `Result.message`."""

import math
from collections.abc import Iterator

from cc_core.support.types import Reals
from ccsolve.certify.accuracy import ROUNDING
from ccsolve.certify.infeasibility import Proof
from ccsolve.certify.optimum import Verdict
from ccsolve.model.point import Point
from ccsolve.model.problem import Problem
from ccsolve.results.report import listed, printable
from ccsolve.results.result import Result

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


def headline(problem: Problem, result: Result, proof: Proof | None) -> str:
    """Say what was found, and why the search ended."""
    why = _WHY.get(result.status)
    n_optima = sum(optimum.converged for optimum in result.optima)
    if result.status == "infeasible" and proof:
        names = listed([problem.requirement_names[i] for i in proof.rows], 10)
        return f"The model is infeasible: {proof.by} shows that no point within the bounds satisfies {names}."
    if result.status == "infeasible":
        return "The model is infeasible."
    if result.status == "unbounded":
        return "The model is unbounded: from this feasible point, the objective improves without end."
    if not result.feasible:
        return f"No feasible point was found; {why}. That is no proof that none exists."
    if result.status == "feasible":
        return "Found a feasible point."
    if not problem.has_objective:
        return f"Found {f'{n_optima} distinct solutions' if n_optima > 1 else 'a feasible point'}; {why}."
    if not result.optima[0].converged:
        return f"Found a feasible point, which could not be certified as a local optimum; {why}."
    return f"Found {f'the best of {n_optima} local optima' if n_optima > 1 else 'a local optimum'}; {why}."


def on_bound(result: Result) -> str:
    """Say what SCIP has shown."""
    if math.isnan(result.bound):
        return "SCIP found no bound."
    gap = "" if math.isnan(result.gap) else f", which leaves a gap of {result.gap:.2g}"
    return f"By SCIP's bound, no objective is better than {result.bound:.10g}{gap}."


def remarks(
    problem: Problem, result: Result, verdict: Verdict, passed_over: Point | None, relative: Reals | None
) -> Iterator[str]:
    """Say what is wrong with the best point, given its rows' relative violations."""
    best = verdict.point
    if verdict.doubt and result.status != "unbounded" and result.optima and not result.optima[0].converged:
        yield f"The point is in doubt: {verdict.doubt}."
    names = [] if best.is_satisfied else problem.requirement_names  # slow to make, on a large model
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
    if best.relies_on_tolerance and relative is not None:
        yield (
            f"It meets the tolerance only because the terms of {printable(names[relative.argmax()])} are small: "
            f"relative to them, that row is off by {best.relative_violation:.2g}."
        )
    elif passed_over and passed_over.cost < best.cost:
        yield f"A point with objective {passed_over.objective:.10g} was passed over, as it relies on the tolerance."
    if not math.isnan(result.n_unseen):
        if n_continua := sum(optimum.is_continuum for optimum in result.optima):
            yield f"The list has {'a continuum' if n_continua == 1 else f'{n_continua} continua'}, with one point each."
        yield f"An estimated {result.n_unseen:.0f} more remain unseen; nothing proves that there are no others."
    if result.feasible and not math.isfinite(result.objective):
        yield "The objective is undefined there."
