"""The numbers that all arms share, and the stopping rule. Each was set on the suites of docs/performance.md."""

from typing import NamedTuple

FORGETTING = 0.7  # multiplies every arm's reward at each gain, so that recent gains count most
PASS_PENALTY = 1.5  # multiplies the effort of an arm that has nothing to propose, so that it is asked ever less
OTHER_UNITS_SHARE = 0.25  # of the launches work in the less likely of the two scalings
BATCH_SHARE = 0.3  # of its arm's effort so far may go into one batch, so that batches grow gradually
BATCH_SECONDS = 0.05  # at most, because an answer waits for the end of its batch
BATCH_NUMBERS = 2_000_000  # at most in a batch's points and multipliers, which bounds its memory
LAUNCHES_BEFORE_PROOF = 12  # most feasible models have a point by then, and never pay for an attempt at a proof
SLOW_SECONDS = 10.0  # after these, a search that calls Python functions also judges a stall by the clock
EARLY_LAUNCHES = 100  # after these a smaller violation is no progress, or an infeasible model could go on for ever
# Huge terms cancel exactly at one root and not at the next. Where half do, as on a fixed-bed reactor, one search
# in 4000 meets this many others first.
ROOTS_LIMITED_BY_ROUNDING = 12
EFFORT_FOR_ROOTS = 0.3  # that may go into finding a square model a root with a better objective
LAUNCHES_FOR_ROOTS = 10  # hard ones, which that effort must still afford; fewer would be unlikely to find one


class Spent(NamedTuple):
    launches: int
    effort: float


# Cheap launches must be many and costly ones may be few, so any one of these limits ends a search.
_STALL_LIMITS_ONCE_FEASIBLE = Spent(500, 0.0), Spent(30, 0.3), Spent(6, 10.0)
_STALL_LIMITS_WHILE_INFEASIBLE = Spent(300, 0.3), Spent(12, 30.0)


def has_stalled(now: Spent, at_progress: Spent, is_feasible: bool, patience: float) -> bool:
    """Say whether a search with no limit has gone long enough without progress."""
    launches = now.launches - at_progress.launches
    effort = now.effort - at_progress.effort
    if is_feasible and effort < at_progress.effort * min(patience, 1):
        return False  # the next gain may well take as long as the last one did
    limits = _STALL_LIMITS_ONCE_FEASIBLE if is_feasible else _STALL_LIMITS_WHILE_INFEASIBLE
    return any(launches >= patience * limit.launches and effort >= patience * limit.effort for limit in limits)
