"""Results in words. Names come from users' files, so they pass through `printable`."""

import math

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Indices, Reals
from ccsolve.certify.accuracy import relies_on_tolerance
from ccsolve.model.problem import Problem
from ccsolve.results.result import Result, ViolatedRow

N_ROWS = 10  # of each kind in a result
_N_VALUES = 10


def printable(text: str) -> str:
    """Spell out control and direction characters, so that a name cannot act on a terminal or end a line."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def listed(names: list[str], most: int = 5) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(printable, names[:most])) + more


def violated_rows(problem: Problem, x: Reals, tolerance: float, also: Indices | None = None) -> list[ViolatedRow]:
    """Return the rows that cannot be evaluated, the worst of the others, and those of a proof.

    A disjunction counts as a further row, whose value is its violation and whose bounds are zero.
    """
    values, (lower, upper) = problem.original_values(x)[:-1], problem.given_row_bounds
    if problem.disjunctions:
        own = problem.disjunctions.violations(np.r_[x, values])
        values = np.r_[values, own]
        lower = np.r_[lower, np.zeros(len(own))]
        upper = np.r_[upper, np.zeros(len(own))]
    gaps = Bounds(lower, upper).violation(values)
    order = np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps > tolerance)]
    n_undefined = np.count_nonzero(gaps == np.inf)
    rows = [*order[:n_undefined][:N_ROWS], *order[n_undefined:][:N_ROWS], *([] if also is None else also[:N_ROWS])]
    return [
        ViolatedRow(
            i,
            problem.requirement_names[i],
            float(values[i]) if gaps[i] < np.inf else math.nan,
            float(lower[i]),
            float(upper[i]),
        )
        for i in dict.fromkeys(map(int, rows))
    ]


def is_solved(result: Result) -> bool:
    """Say whether an uninterrupted search gave a certified optimum, or a feasible point if that was its goal."""
    if not result.feasible or result.status in ("unbounded", "interrupted"):
        return False
    if result.status == "feasible":
        return not relies_on_tolerance(result.relative_violation, result.max_violation)
    return result.optima[0].converged or result.status == "target"


def row_table(rows: list[ViolatedRow]) -> list[str]:
    width = max(len(printable(name)) for name in ["constraint", *(row.name for row in rows)])
    lines = [f"  {'constraint':{width}}  {'value':>14}  {'lower':>12}  {'upper':>12}"]
    for row in rows:
        value = "undefined" if math.isnan(row.value) else f"{row.value:.8g}"
        lines.append(f"  {printable(row.name):{width}}  {value:>14}  {row.lower:12.6g}  {row.upper:12.6g}")
    return lines


def _optimum_table(result: Result, names: list[str]) -> list[str]:
    """Return a line for each optimum, with its hits, its objective and the named variables."""
    lines = ["  " + "  ".join(f"{name:>13}" for name in ["hits", "objective", *names])]
    for optimum in result.optima:
        cells = "  ".join(f"{value:13.7g}" for value in [optimum.hits, optimum.objective, *optimum.x[: len(names)]])
        lines.append(f"  {cells}{'  (on a continuum)' if optimum.is_continuum else ''}")
    return lines


def summary(result: Result) -> str:
    """Return the text that the command prints."""
    lines = [result.message, ""]
    lines.append(f"  objective      {result.objective:.10g}")
    if not math.isnan(result.bound):
        lines.append(f"  SCIP's bound   {result.bound:.10g}" + f" (gap: {result.gap:.2g})" * (result.gap >= 0))
    lines.append(f"  max violation  {result.max_violation:.3g} (relative: {result.relative_violation:.2g})")
    if not math.isnan(result.optimality_error):
        lines.append(f"  optimality     relative error {result.optimality_error:.2g}")
    lines.append(f"  method         {result.method}, {result.n_local_solves} local solves, {result.seconds:.2f} s")
    is_listing = bool(result.optima) and not math.isnan(result.n_unseen)
    if len(result.optima) > 1 and not is_listing:
        lines.append(f"  optima         {listed([f'{optimum.objective:.8g}' for optimum in result.optima])}")
    if result.violated_rows:
        lines += ["", *row_table(result.violated_rows)]
    names = [printable(name) for name in (result.variable_names or [f"x[{j}]" for j in range(_N_VALUES)])[:_N_VALUES]]
    width = max(map(len, names))
    values = [f"  {name:{width}} = {value:.10g}" for name, value in zip(names, result.x)]
    lines += ["", *(_optimum_table(result, names[: len(result.x)]) if is_listing else values)]
    if len(result.x) > _N_VALUES:
        lines.append(f"  ... and {len(result.x) - _N_VALUES} more variables")
    return "\n".join(lines)
