"""A search's state as a `Result`."""

import math

from ccsolve.certify.accuracy import all_relative_violations
from ccsolve.results.message import headline, on_bound, remarks
from ccsolve.results.report import printable, violated_rows
from ccsolve.results.result import Result
from ccsolve.search.state import Search


def snapshot(search: Search, method: str, status: str) -> Result:
    problem = search.problem
    findings = search.findings
    budget = search.budget
    best = findings.best
    optima = findings.optima.led_by(findings.verdict) if best.feasible else []
    result = Result(
        x=(optima[0] if optima else best).x.copy(),
        objective=(optima[0] if optima else best).objective,
        max_violation=optima[0].max_violation if optima else best.violation,
        feasible=best.feasible,
        status=status,
        message="",
        method=method,
        optima=optima,
        n_unseen=findings.optima.n_unseen,
        bound=problem.sense * findings.bound + 0.0,
        gap=findings.gap,
        n_local_solves=budget.n_local_solves,
        phases=dict(budget.phases),
        history=list(findings.history),
        variable_names=list(problem.variable_names) if problem.given_variable_names else None,
    )
    relative = None
    if not best.is_satisfied and status != "error" and (problem.functions or budget.certifying_clock.remaining()):
        relative = all_relative_violations(problem, best.x)
    if optima:
        result.relative_violation = optima[0].relative_violation
        result.optimality_error = optima[0].optimality_error
    else:
        proof_rows = findings.proof.rows if findings.proof else None
        result.violated_rows = violated_rows(problem, best.x, search.settings.tolerance, proof_rows)
        result.relative_violation = math.nan if relative is None else float(relative.max(initial=0))
    sentences = [headline(problem, result, findings.proof)]
    sentences += remarks(problem, result, findings.verdict, findings.passed_over, relative)
    if findings.is_bound_contradicted:
        sentences.append("There is no bound, since this point contradicts the one that SCIP gave.")
    elif "bounding" in budget.phases:
        sentences.append(on_bound(result))
    sentences += findings.notes
    if losses := search.launcher.dispatcher.losses:
        sentences.append(f"{len(losses)} of the launches were lost; the first: {printable(losses[0])}.")
    if not result.feasible and status not in ("running", "error"):
        sentences.append("To look for the cause, call ccsolve.explain(model) or run 'ccsolve explain MODEL'.")
    result.message = " ".join(sentences)
    result.seconds = budget.seconds
    return result
