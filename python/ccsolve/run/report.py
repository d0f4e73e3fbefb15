"""Results in words. Names come from users' files, so they pass through `printable`."""

import math

import numpy as np

from cc_core._types import Indices, Reals
from ccsolve.model.model import Model, excess
from ccsolve.run.result import Optimum, Result, ViolatedRow

N_ROWS = 10  # of each kind in a result


def printable(text: str) -> str:
    """With control and direction characters spelt out, so that a name cannot act on a terminal or end a line."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def listed(names: list[str], most: int = 5) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(printable, names[:most])) + more


def violated_rows(model: Model, x: Reals, tolerance: float, also: Indices | None = None) -> list[ViolatedRow]:
    """The rows that cannot be evaluated, the worst of the others, and those of a proof."""
    values = model._original_values(x)[:-1]
    gaps = excess(values, model.constraint_lower, model.constraint_upper)
    order = np.argsort(-gaps, kind="stable")[: np.count_nonzero(gaps > tolerance)]
    n_undefined = np.count_nonzero(gaps == np.inf)
    rows = [*order[:n_undefined][:N_ROWS], *order[n_undefined:][:N_ROWS], *([] if also is None else also[:N_ROWS])]
    lower, upper = model.constraint_lower, model.constraint_upper
    return [
        ViolatedRow(
            i,
            model.constraint_names[i],
            float(values[i]) if gaps[i] < np.inf else math.nan,
            float(lower[i]),
            float(upper[i]),
        )
        for i in dict.fromkeys(map(int, rows))
    ]


def reduced_costs(model: Model, optimum: Optimum) -> Reals:
    """The objective's rate of change with each variable's active bound."""
    assert optimum.multipliers is not None
    indptr, columns = model._pattern
    pulls = model._evaluator.jacobian(optimum.x) * np.repeat(optimum.multipliers, np.diff(indptr))
    return np.nan_to_num(model.gradient(optimum.x) - np.bincount(columns, pulls, model.n_variables), posinf=0, neginf=0)


def row_table(rows: list[ViolatedRow]) -> list[str]:
    width = max(len(printable(name)) for name in ["constraint", *(row.name for row in rows)])
    lines = [f"  {'constraint':{width}}  {'value':>14}  {'lower':>12}  {'upper':>12}"]
    for row in rows:
        value = "undefined" if math.isnan(row.value) else f"{row.value:.8g}"
        lines.append(f"  {printable(row.name):{width}}  {value:>14}  {row.lower:12.6g}  {row.upper:12.6g}")
    return lines


def summary(result: Result, n_values: int = 10) -> str:
    lines = [result.message, ""]
    lines.append(f"  objective      {result.objective:.10g}")
    lines.append(f"  max violation  {result.max_violation:.3g}")
    lines.append(f"  method         {result.method}, {result.n_local_solves} local solves, {result.seconds:.2f} s")
    if len(result.optima) > 1:
        lines.append(f"  optima         {listed([f'{optimum.objective:.8g}' for optimum in result.optima])}")
    if result.violated_rows:
        lines += ["", *row_table(result.violated_rows)]
    names = [printable(name) for name in (result.variable_names or [f"x[{j}]" for j in range(n_values)])[:n_values]]
    width = max(map(len, names))
    lines += ["", *(f"  {name:{width}} = {value:.10g}" for name, value in zip(names, result.x))]
    if len(result.x) > n_values:
        lines.append(f"  ... and {len(result.x) - n_values} more variables")
    return "\n".join(lines)
