"""Tells the user what the model's own functions said where they were undefined."""

import math

from ccsolve.model.sources.callables import UserFunction, blocks_of, is_math_error, math_errors
from ccsolve.results.report import printable
from ccsolve.search.state import Search


def report_undefined(search: Search) -> None:
    """Note the errors that may have kept a search from its goal. Raise one that came at every point."""
    problem, findings = search.problem, search.findings
    if findings.is_certified or (search.until_feasible and search.best.feasible):
        return
    for function, error in _math_errors_at_best(search):
        if is_math_error(error) and not function.has_returned:
            error.add_note("ccsolve takes this for 'undefined here', but the function raised at every point tried.")
            raise error
        findings.note(f"A function raised {type(error).__name__} at this point: {printable(_last_line(str(error)))}.")
    for call in problem.calls:
        if said := printable(" ".join(call.complaint.split()).rstrip(".")):
            findings.note(f"The imported function {printable(call.name)} reported: {said}.")


def _last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2].rstrip(".")


def _math_errors_at_best(search: Search) -> list[tuple[UserFunction, Exception]]:
    """Evaluate the best point again, since its errors may have come in another process."""
    best = search.best
    errors: list[tuple[UserFunction, Exception]] = []
    token = math_errors.set(errors)
    try:
        if not (best.violation < math.inf and math.isfinite(best.objective)):
            search.problem.original_values(best.x)
        else:
            for block in blocks_of(search.problem):
                if block.derivative:
                    block.derivative(best.x)
    finally:
        math_errors.reset(token)
    return errors
