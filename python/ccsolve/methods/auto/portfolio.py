"""How `auto` shares its effort among the arms."""

import math
from collections.abc import Callable
from dataclasses import replace

from ccsolve.local import effort
from ccsolve.methods.auto.context import Arm, Context, Proposal
from ccsolve.search.state import Outcome

_FORGETTING = 0.7  # of the arms' rewards, at each gain
_BATCH_SHARE, _BATCH_SECONDS = 0.3, 0.05  # of its arm's effort so far; and at most. An answer waits for its batch
_BATCH_NUMBERS = 2_000_000  # in all its points and multipliers


class Portfolio:
    def __init__(self, context: Context, arms: list[Arm], on_outcome: Callable[[Outcome], None]) -> None:
        self.context, self.search, self.problem = context, context.search, context.problem
        self.arms, self.on_outcome = arms, on_outcome
        self.finishing = Arm("polish", lambda _: None, 0, 0)  # is charged for the launches of no arm
        self.effort, self.n_done = 0.0, 0
        self.cut_short: Proposal | None = None  # a launch that ran out of time while it was getting somewhere

    def choose(self) -> tuple[Arm, Proposal] | None:
        """The arm that is furthest behind its share, which recent progress raises."""
        feasible = self.search.best.holds

        def lag(arm: Arm) -> float:
            share = (arm.improving if feasible else arm.seeking) * (1 + arm.reward) / (1 + arm.n_idle / arm.stamina)
            return (arm.spent + (arm.spent / arm.turns / 2 if arm.turns else arm.entry)) / share if share else math.inf

        for arm in sorted(self.arms, key=lag):
            if lag(arm) < math.inf and (not arm.needs or self.search.can_use(arm.needs)):
                self.context.draw_scales(arm.turns)
                self.context.size = self._batch_size(arm)
                if proposal := arm.propose(arm.turns):
                    return arm, replace(proposal, scales=proposal.scales or self.context.scales)
                arm.spent = arm.spent * 1.5 + effort.OVERHEAD
        return None

    def _batch_size(self, arm: Arm) -> int:
        if self.search.settings.launch_time_limit is not None:  # a batch has one clock for all its launches
            return 1
        affordable = arm.n_launches * min(_BATCH_SHARE, _BATCH_SECONDS / arm.spent) if arm.spent else 1
        storable = _BATCH_NUMBERS / (self.problem.n_variables + self.problem.n_constraints)
        return max(1, int(min(affordable, storable, self.search.n_launches_left)))

    def launch(self, arm: Arm, proposal: Proposal) -> None:
        # This is charged until the real cost is known.
        advance = proposal.count * arm.spent / arm.n_launches if arm.turns else arm.entry
        arm.turns, arm.n_launches, arm.spent = arm.turns + 1, arm.n_launches + proposal.count, arm.spent + advance

        def then(outcome: Outcome) -> None:
            solution = outcome.solution
            is_counted = self.problem.functions and getattr(proposal.solver, "in_core", False)
            timed = not self.search.repeatable and (not is_counted or self.problem.calls)
            cost = effort.OVERHEAD + (solution.seconds if timed else solution.effort or 0.02)
            arm.spent, arm.n_idle = arm.spent + cost - advance, 0 if outcome.improved else arm.n_idle + 1
            self.effort, self.n_done = self.effort + cost, self.n_done + proposal.count
            if outcome.improved:
                for other in self.arms:
                    other.reward *= _FORGETTING
                arm.reward, self.context.leader = arm.reward + 1, arm
            self.context.elite.remember(outcome.point)
            is_late = solution.seconds >= self.search.launch_seconds and not solution.state and proposal.count == 1
            if outcome.improved and not outcome.point.feasible and is_late and not self.problem.has_integers:
                self.cut_short = replace(proposal, x0=outcome.point.x)
            self.on_outcome(outcome)
            if proposal.then:
                proposal.then(outcome)

        self.search.launch(
            proposal.x0,
            then,
            solver=proposal.solver,
            bounds=proposal.bounds or self.context.bounds,
            seconds=proposal.seconds,
            scales=proposal.scales,
            is_urgent=arm is self.finishing,
            count=proposal.count,
        )
