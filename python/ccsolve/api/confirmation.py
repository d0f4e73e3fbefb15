"""Has the user's own functions judge what a search of their traces reports."""

from dataclasses import replace

import numpy as np

from cc_core.support.types import Reals
from ccsolve.model.sources.tracing.blocks import TraceDiffersError
from ccsolve.results.report import printable
from ccsolve.results.result import Optimum, Result
from ccsolve.search.state import Search


class Confirmation:
    """For a search whose problem has an `origin`. Its methods raise `TraceDiffersError` if a function disagrees."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.origin = search.problem.origin
        self.verdicts: dict[bytes, tuple[float | None, float]] = {}
        for note in self.origin.notes:
            search.findings.note(printable(note))

    def judge(self, x: Reals, is_feasible: bool) -> tuple[float | None, float]:
        """Return the objective, if it was traced, and the largest violation of the traced rows."""
        if x.tobytes() not in self.verdicts:
            *rows, objective = self.origin.confirmed_values(x)
            violation = 0.0
            first = 0
            for block, values in zip(self.origin.blocks, rows):
                own = self.search.problem.given_row_bounds.take(slice(first, first := first + block.size))
                if values is not None:
                    violation = max(violation, float(own.violation(values).max(initial=0)))
                if is_feasible and violation > self.search.settings.tolerance:
                    raise TraceDiffersError(block.what, x)
            self.verdicts[x.tobytes()] = None if objective is None else float(objective[0]), violation
        return self.verdicts[x.tobytes()]

    def confirm(self, result: Result) -> None:
        """Give the result's points the functions' own values."""
        points: list[Result | Optimum] = [result, *result.optima]
        for point in points:
            if np.isfinite(point.x).all():
                objective, violation = self.judge(point.x, result.feasible)
                point.objective = point.objective if objective is None else objective
                point.max_violation = max(point.max_violation, violation)


def search_by_calls(search: Search, error: TraceDiffersError) -> Search:
    """Return a search that goes on from the point of disagreement in the time that is left, and calls the functions."""
    what, x = error.args
    problem = search.problem
    called = problem.origin.called()
    variables = slice(called.n_variables)
    rows = slice(called.n_constraints)
    called = replace(
        called, given_bounds=problem.given_bounds.take(variables), given_row_bounds=problem.given_row_bounds.take(rows)
    )
    x = x[variables]
    again = replace(search, problem=called, x0=x if search.x0 is None else search.x0[variables], progress=None)
    again.findings.note(f"The trace of {what} differed from it at a point, so the search went on by calling it.")
    again.findings.record(x)
    return again
