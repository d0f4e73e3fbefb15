"""When a search has found what it was asked for."""

from collections.abc import Callable

from ccsolve.search.budget import Budget
from ccsolve.search.findings import Findings

# The first feasible point may rely on the tolerance. The search then goes on a little, for one that does not.
_MOST_FURTHER_POINTS = 50
_FURTHER_SECONDS = 0.2
_FURTHER_TIME_FACTOR = 3  # on the time to that first point


class Goal:
    """Any feasible point if `until_feasible`; else the user's target, or a proof that there is no optimum."""

    def __init__(self, budget: Budget, findings: Findings, until_feasible: bool) -> None:
        self.budget = budget
        self.findings = findings
        self.until_feasible = until_feasible
        self.further_check: Callable[[], None] | None = None  # it too may stop the search
        self._n_further_points = 0
        self._first_feasible_at = 0.0

    def check(self) -> None:
        """Stop the search if the goal is met, or if it was asked to stop."""
        budget, findings = self.budget, self.findings
        best = findings.best
        target = budget.settings.target
        if budget.stop_reason:
            budget.stop(budget.stop_reason)
        if self.until_feasible and best.feasible and (best.is_satisfied or self._has_waited_enough()):
            budget.stop("feasible")
        if best.is_satisfied and target is not None and best.cost <= findings.problem.sense * target:
            budget.stop("target")
        if not self.until_feasible and findings.shows_unboundedness():
            budget.stop("unbounded")
        if self.further_check:
            self.further_check()

    def _has_waited_enough(self) -> bool:
        self._n_further_points += 1
        self._first_feasible_at = self._first_feasible_at or self.budget.seconds
        is_late = self.budget.seconds > _FURTHER_SECONDS + _FURTHER_TIME_FACTOR * self._first_feasible_at
        return self._n_further_points > _MOST_FURTHER_POINTS or (is_late and not self.budget.is_repeatable)
