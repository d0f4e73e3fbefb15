"""`ccsolve check`: what a model looks like, and what fails at its start point."""

from typing import Any

import numpy as np

from cc_core._types import Flags, Reals
from ccsolve.model.model import TOLERANCE, Model, excess
from ccsolve.model.presolve import prove_by_propagation
from ccsolve.model.structure import find_structure
from ccsolve.run.report import listed, printable, row_table, violated_rows
from ccsolve.run.result import ViolatedRow


def check(model: Model, x0: Reals | None) -> dict[str, Any]:
    lower, upper, row_lower, row_upper = model._limits
    x = np.minimum(np.maximum(model.x0 if x0 is None else x0, lower), upper)
    values, indptr = model._original_values(x), model._pattern[0]
    bad_entries = np.concatenate([[0], np.cumsum(~np.isfinite(model._evaluator.jacobian(x)))])
    undefined, structure = ~np.isfinite(values[:-1]), find_structure(model)
    proof = None if model._crossed() else prove_by_propagation(model, TOLERANCE)

    def named(names: list[str], mask: Flags) -> list[str]:
        return [names[k] for k in np.flatnonzero(mask)]

    return {
        "variables": model.n_variables,
        "integer_variables": int(model.is_integer.sum()),
        "fixed_variables": int((lower == upper).sum()),
        "constraints": model.n_constraints,
        "equalities": int((row_lower == row_upper).sum()),
        "nonlinear_constraints": int((model._degrees[:-1] > 1).sum()),
        "nonzeros": int(indptr[-1]),
        "objective": "none" if model._is_constant_objective else "maximise" if model.maximize else "minimise",
        "unbounded_variables": named(model.variable_names, upper - lower == np.inf),
        "crossed_bounds": model._crossed(),
        "contradicting_constraints": [model.constraint_names[i] for i in proof.rows] if proof else [],
        "has_start": x0 is not None,
        "start_outside_bounds": [] if x0 is None else named(model.variable_names, x != x0),
        "objective_at_start": float(values[-1]),
        "gradient_defined": bool(np.isfinite(model.gradient(x)).all()),
        "violated_at_start": int((excess(values[:-1], row_lower, row_upper) > TOLERANCE).sum()),
        "undefined_at_start": named(model.constraint_names, undefined),
        "undefined_derivatives": named(model.constraint_names, (np.diff(bad_entries[indptr]) > 0) & ~undefined),
        "worst_rows": violated_rows(model, x, TOLERANCE),
        "families": [{"first": model.constraint_names[rows[0]], "rows": len(rows)} for rows in structure.families],
        "parts": structure.n_parts,
        "shared_variables": [model.variable_names[j] for j in structure.shared_variables],
        "coupling_constraints": [model.constraint_names[i] for i in structure.coupling_rows],
    }


def describe(facts: dict[str, Any]) -> str:
    def counted(label: str, key: str) -> list[str]:
        return [f"  {label}: {len(facts[key])} ({listed(facts[key])})"] if facts[key] else []

    lines = [
        f"Variables    {facts['variables']} ({facts['integer_variables']} integer, {facts['fixed_variables']} fixed)",
        *counted("unbounded on one side or both", "unbounded_variables"),
        f"Constraints  {facts['constraints']} ({facts['equalities']} equalities, "
        f"{facts['nonlinear_constraints']} nonlinear), {facts['nonzeros']} nonzeros",
        *([f"  infeasible: {printable(facts['crossed_bounds'])}"] if facts["crossed_bounds"] else []),
        *counted("infeasible, as no point within the bounds satisfies these", "contradicting_constraints"),
        f"Objective    {facts['objective']}",
        f"Start        {'given' if facts['has_start'] else 'none given; zero is checked, moved into the bounds'}",
        *counted("outside their bounds, and moved in", "start_outside_bounds"),
        f"  objective: {facts['objective_at_start']:.10g}".replace("nan", "undefined")
        + ("" if facts["gradient_defined"] else ", with an undefined gradient"),
        f"  violated constraints: {facts['violated_at_start']}",
        *counted("cannot be evaluated", "undefined_at_start"),
        *counted("have an undefined derivative", "undefined_derivatives"),
    ]
    rows: list[ViolatedRow] = facts["worst_rows"]
    lines += row_table(rows) if rows else []
    families = [f"{family['rows']} like {family['first']}" for family in facts["families"]]
    lines.append(
        f"Structure    {len(families)} families of constraints" + (f": {listed(families)}" if families else "")
    )
    lines.append(f"  splits into {facts['parts']} parts" if facts["parts"] > 1 else "  no useful partition")
    return "\n".join(
        [
            *lines,
            *counted("shared variables", "shared_variables"),
            *counted("coupling constraints", "coupling_constraints"),
        ]
    )
