"""`ccsolve check`: what a model looks like, and what fails at its start point."""

from typing import Any

import numpy as np

from cc_core.support.clock import Clock
from cc_core.support.types import Flags, Reals
from ccsolve.api.decomposition import find_structure
from ccsolve.certify.cases import prove_by_cases
from ccsolve.certify.infeasibility import prove_by_propagation
from ccsolve.model.problem import TOLERANCE, Problem
from ccsolve.results.report import listed, printable, row_table, violated_rows
from ccsolve.results.result import ViolatedRow


def check(problem: Problem, x0: Reals | None) -> dict[str, Any]:
    (lower, upper), (row_lower, row_upper) = problem.bounds, problem.row_bounds
    x = problem.bounds.clip(problem.x0 if x0 is None else x0)
    values = problem.original_values(x)
    indptr = problem.pattern[0]
    bad_entries = np.concatenate([[0], np.cumsum(~np.isfinite(problem.evaluator.jacobian(x)))])
    undefined = ~np.isfinite(values[:-1])
    structure = find_structure(problem)
    proof = None if problem.crossed_bounds() else prove_by_propagation(problem, TOLERANCE)
    if (disjunctions := problem.disjunctions) and not (proof or problem.crossed_bounds()):
        proof = prove_by_cases(problem, TOLERANCE, Clock(), 1)

    def named(names: list[str], mask: Flags) -> list[str]:
        return [names[k] for k in np.flatnonzero(mask)]

    return {
        "variables": problem.n_variables,
        "integer_variables": int(problem.is_integer.sum()),
        "fixed_variables": int((lower == upper).sum()),
        "constraints": problem.n_constraints,
        "equalities": int((row_lower == row_upper).sum()),
        "nonlinear_constraints": int((problem.degrees[:-1] > 1).sum()),
        "disjunctions": disjunctions.names.tolist() if disjunctions else [],
        "imported_functions": sorted({call.name for call in problem.calls}),
        "nonzeros": int(indptr[-1]),
        "objective": "none" if not problem.has_objective else "maximise" if problem.maximize else "minimise",
        "unbounded_variables": named(problem.variable_names, upper - lower == np.inf),
        "crossed_bounds": problem.crossed_bounds(),
        "contradicting_constraints": [problem.requirement_names[i] for i in proof.rows] if proof else [],
        "has_start": x0 is not None,
        "start_outside_bounds": [] if x0 is None else named(problem.variable_names, x != x0),
        "objective_at_start": float(values[-1]),
        "gradient_defined": bool(np.isfinite(problem.evaluator.gradient(x)).all()),
        "violated_at_start": int((problem.row_bounds.violation(values[:-1]) > TOLERANCE).sum()),
        "undefined_at_start": named(problem.constraint_names, undefined),
        "undefined_derivatives": named(problem.constraint_names, (np.diff(bad_entries[indptr]) > 0) & ~undefined),
        "worst_rows": violated_rows(problem, x, TOLERANCE),
        "families": [{"first": problem.constraint_names[rows[0]], "rows": len(rows)} for rows in structure.families],
        "parts": structure.n_parts,
        "shared_variables": [problem.variable_names[j] for j in structure.shared_variables],
        "coupling_constraints": [problem.constraint_names[i] for i in structure.coupling_rows],
    }


def describe(facts: dict[str, Any]) -> str:
    def counted(label: str, key: str) -> list[str]:
        return [f"  {label}: {len(facts[key])} ({listed(facts[key])})"] if facts[key] else []

    lines = [
        f"Variables    {facts['variables']} ({facts['integer_variables']} integer, {facts['fixed_variables']} fixed)",
        *counted("unbounded on one side or both", "unbounded_variables"),
        f"Constraints  {facts['constraints']} ({facts['equalities']} equalities, "
        f"{facts['nonlinear_constraints']} nonlinear), {facts['nonzeros']} nonzeros",
        *counted("complementarities and sets", "disjunctions"),
        *counted("imported functions", "imported_functions"),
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
