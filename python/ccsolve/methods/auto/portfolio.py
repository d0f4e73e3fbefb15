"""How `auto` shares its effort among the arms."""

import functools
import math
from dataclasses import dataclass
from typing import Any

from ccsolve.local import effort
from ccsolve.methods.auto import tuning
from ccsolve.methods.auto.arm import Arm, Proposal, Shared, Turn
from ccsolve.search.state import Outcome


@dataclass(eq=False)
class Account:
    """What one arm has cost and yielded in this search."""

    arm: Arm
    memory: Any
    turns: int = 0
    n_launches: int = 0
    n_idle: int = 0  # turns since its last gain
    spent: float = 0.0
    reward: float = 0.0


class Portfolio:
    """Chooses an arm, launches its proposal, and credits it with the outcome."""

    def __init__(self, shared: Shared, arms: list[Arm], n_solutions: int, patience: float) -> None:
        self.shared = shared
        self.facts = shared.facts
        self.search = shared.facts.search
        self.accounts = [Account(arm, arm.memory(shared)) for arm in arms if arm.applies(self.facts)]
        self.n_solutions = min(n_solutions, self.search.settings.max_optima)
        self.patience = patience
        self.spent = self.at_progress = tuning.Spent(0, 0.0)
        self.is_best_refined = False
        self._unfinished: Proposal | None = None  # a launch that ran out of time while it was getting somewhere

    @property
    def has_enough_solutions(self) -> bool:
        findings = self.search.findings
        if self.search.problem.has_objective:
            return findings.best.is_satisfied and self._has_enough_roots()
        return findings.best.is_satisfied and max(1, len(findings.optima.entries)) >= self.n_solutions

    def _has_enough_roots(self) -> bool:
        """With no limit, a square model is searched for a better root only while that costs next to nothing."""
        if self.search.budget.has_limit or not (self.facts.is_square and self.search.findings.is_certified):
            return False
        idle = self.spent.effort - self.at_progress.effort
        return idle + tuning.LAUNCHES_FOR_ROOTS * self.facts.hard_solve > self.patience * tuning.EFFORT_FOR_ROOTS

    def take_unfinished(self) -> Proposal | None:
        proposal = self._unfinished
        self._unfinished = None
        return proposal

    def plain_turn(self) -> Turn:
        return Turn(self.shared, 0, self.search.scaling.preferred)

    def give_turn(self) -> bool:
        """Launch for the arm that is furthest behind its share, and say whether any arm had a proposal."""
        for lag, k in sorted((self._lag(account), k) for k, account in enumerate(self.accounts)):
            account = self.accounts[k]
            if lag < math.inf and (proposal := self.ask(account)):
                self.launch(proposal, account)
                return True
            account.spent = tuning.PASS_PENALTY * account.spent + effort.OVERHEAD * (lag < math.inf)
        return False

    def ask(self, account: Account) -> Proposal | None:
        scaling, number = self.search.scaling, account.turns
        is_due = number == 1 and scaling.other is scaling.given  # the author's units are never a bad second guess
        in_other_units = is_due or (number and self.search.rng.random() < tuning.OTHER_UNITS_SHARE)
        scales = scaling.other if in_other_units else scaling.preferred
        proposal = account.arm.propose(Turn(self.shared, number, scales, self._batch_size(account), account.memory))
        return proposal and proposal._replace(scales=proposal.scales or scales)

    def launch(self, proposal: Proposal, account: Account | None = None) -> None:
        """Start a launch. One that belongs to no arm is urgent."""
        advance = 0.0  # is charged until the real cost is known
        if account:
            advance = (
                proposal.n_launches * account.spent / account.n_launches if account.turns else self._entry(account)
            )
            account.turns += 1
            account.n_launches += proposal.n_launches
            account.spent += advance
        self.search.launch(
            proposal.x0,
            functools.partial(self._credit, proposal, account, advance),
            solver=proposal.solver,
            bounds=proposal.bounds or self.shared.bounds,
            seconds=proposal.seconds,
            scales=proposal.scales,
            is_urgent=account is None,
            count=proposal.n_launches,
        )

    def _entry(self, account: Account) -> float:
        return account.arm.weights(self.shared, account.memory).first_effort

    def _lag(self, account: Account) -> float:
        """Return the arm's effort by the middle of its next turn, over its share. Recent gains raise the share."""
        weights = account.arm.weights(self.shared, account.memory)
        share = weights.once_feasible if self.search.best.is_satisfied else weights.while_infeasible
        share *= (1 + account.reward) / (1 + account.n_idle / weights.half_life)
        ahead = account.spent / account.turns / 2 if account.turns else weights.first_effort
        return (account.spent + ahead) / share if share else math.inf

    def _batch_size(self, account: Account) -> int:
        search = self.search
        if search.settings.launch_time_limit is not None or not account.spent:  # a batch has one clock for all
            return 1
        affordable = account.n_launches * min(tuning.BATCH_SHARE, tuning.BATCH_SECONDS / account.spent)
        storable = tuning.BATCH_NUMBERS / (search.problem.n_variables + search.problem.n_constraints)
        return max(1, int(min(affordable, storable, search.budget.n_launches_left)))

    def _credit(self, proposal: Proposal, account: Account | None, advance: float, outcome: Outcome) -> None:
        self.spent = tuning.Spent(self.spent.launches + proposal.n_launches, self.spent.effort + outcome.effort)
        if outcome.improved:
            self.is_best_refined = proposal.is_refined
            for other in self.accounts:
                other.reward = tuning.FORGETTING * other.reward + (other is account)
        if account:
            account.spent += outcome.effort - advance
            account.n_idle = 0 if outcome.improved else account.n_idle + 1
        self.shared.elite.remember(outcome.point)
        ran_out = outcome.solution.seconds >= self.search.budget.launch_seconds and not outcome.solution.state
        if ran_out and outcome.improved and not outcome.point.feasible and self.facts.is_continuous:
            self._unfinished = proposal._replace(x0=outcome.point.x)
        is_early = self.spent.launches < tuning.EARLY_LAUNCHES or not self.at_progress.launches
        if self._lists_new_solution(outcome) or (outcome.improved and (outcome.point.feasible or is_early)):
            self.at_progress = self.spent
        if proposal.then:
            proposal.then(outcome)

    def _lists_new_solution(self, outcome: Outcome) -> bool:
        """List a launch's solutions, and say whether one is new.

        With no objective, every feasible point is an optimum.
        """
        if self.n_solutions == 1 or not outcome.point.feasible or self.search.problem.has_objective:
            return False
        findings = self.search.findings
        n_listed = len(findings.optima.entries)
        for x in outcome.point.x, *(end.x for end in outcome.solution.others):
            findings.record(x, converged=True)
        return len(findings.optima.entries) > n_listed
