"""What the methods that list points share: presolve, the running of batches, and the rule by which they stop."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccsolve.local import effort
from ccsolve.local.enumeration import Ends, Region
from ccsolve.methods.auto.loop import AutoOptions, auto
from ccsolve.methods.auto.presolve import presolve
from ccsolve.methods.auto.tuning import BATCH_NUMBERS, Spent
from ccsolve.parallel.dispatch import JobKind
from ccsolve.parallel.jobs import Job
from ccsolve.search.run import run_method
from ccsolve.search.state import Search

_BATCH_EFFORTS = 1e-3, 0.02  # the least and the most; between them, batches grow with the effort so far
_BATCH_SHARE = 0.1
_MOST_LAUNCHES = 4096  # in a batch
# Cheap launches must be many and costly ones may be few, so any one of these idle spells ends a search.
_STALL_LIMITS = Spent(20_000, 0.1), Spent(2000, 0.5), Spent(300, 3.0), Spent(30, 30.0)
_FIRST_POINT_LIMITS = Spent(2000, 0.0), Spent(100, 0.5), Spent(4, 3.0)  # after which `auto` seeks the first point
_NEWS_GROWTH = 1.1  # the callback and the checkpoint hear of a list that has grown by this factor,
_NEWS_EFFORT = 0.25  # or that has grown at all in this much effort


class Campaign:
    def __init__(self, search: Search, patience: float) -> None:
        self.search = search
        self.patience = patience
        self.presolved = presolve(search, bool(search.problem.functions))
        self.region = Region(search.bounds, self.presolved.tight, search.suggested, search.settings.tolerance)
        self.begun = self.at_gain = self.at_news = self.spent
        self.n_listed = self.n_announced = 0

    @property
    def spent(self) -> Spent:
        return Spent(self.search.budget.n_local_solves, self.search.budget.effort)

    @property
    def batch_effort(self) -> float:
        return float(np.clip(_BATCH_SHARE * self.spent.effort, *_BATCH_EFFORTS))

    def seed(self) -> int:
        return int(self.search.rng.integers(1 << 62))

    def has_spent(self, since: Spent, limits: tuple[Spent, ...], factor: float = 1.0) -> bool:
        launches = self.spent.launches - since.launches
        spent = self.spent.effort - since.effort
        return any(launches >= factor * limit.launches and spent >= factor * limit.effort for limit in limits)

    def has_stalled(self, factor: float = 1.0) -> bool:
        """Say whether the list has long stopped changing: for at least as long as it took to make."""
        if not self.search.best.feasible:
            return False  # `ensure_feasible` ends such a search
        factor *= self.patience
        is_outlasted = self.spent.effort - self.at_gain.effort >= factor * self.at_gain.effort
        return is_outlasted and self.has_spent(self.at_gain, _STALL_LIMITS, factor)

    def count(self, n_listed: int) -> None:
        """Take note of the length of the list, and tell the callback and the checkpoint when that is due."""
        if n_listed != self.n_listed:
            self.n_listed = n_listed
            self.at_gain = self.spent
        is_due = n_listed >= _NEWS_GROWTH * self.n_announced or self.spent.effort > self.at_news.effort + _NEWS_EFFORT
        if n_listed != self.n_announced and is_due:
            self.n_announced = n_listed
            self.at_news = self.spent
            self.search.findings.announce()

    def allowance(self) -> int:
        """Return the number of launches that the next batch may make, or stop the search if none is left."""
        budget = self.search.budget
        if budget.n_launches_left <= 0:
            self.search.launcher.drain()  # batches give back the launches that they did not make
        if budget.n_launches_left <= 0:
            budget.stop("launch_limit")
        return int(min(budget.n_launches_left, _MOST_LAUNCHES, 1 + BATCH_NUMBERS // self.search.problem.n_variables))

    def submit(self, job: Job, count: int, then: Callable[[Ends], None]) -> None:
        """Start a batch of at most `count` launches. `then` gets its ends."""
        budget = self.search.budget
        budget.spend(launches=count)

        def finish(ends: Ends | None) -> None:
            n_made = max(1, len(ends.radii)) if ends else 1
            spent = ends.efforts.sum() if ends else _STALL_LIMITS[1].effort  # a lost batch is likely to be lost again
            budget.spend(launches=n_made - count, local_solves=n_made, effort=spent + effort.OVERHEAD)
            if ends:
                with budget.phase("listing"):
                    then(ends)

        self.search.launcher.submit(job, JobKind.CORE, finish, budget.launch_seconds, waits=True)

    def ensure_feasible(self) -> None:
        """If plain launches have long found no feasible point, let `auto` seek one. Stop the search if it fails."""
        search, budget = self.search, self.search.budget
        is_due = search.findings.proof or self.has_spent(self.begun, _FIRST_POINT_LIMITS)
        if search.best.feasible or not is_due:
            return
        search.launcher.drain()
        if search.best.feasible:
            return
        most = None if budget.n_launches_left == math.inf else int(budget.n_launches_left)
        settings = replace(search.settings, time_limit=None, max_launches=most, target=None, seed=self.seed())
        first = replace(
            search, settings=settings, until_feasible=True, progress=None, make_store=None, within=search.clock
        )
        status = run_method(first, lambda own: auto(own, AutoOptions()))
        budget.spend(launches=first.budget.n_launches, local_solves=first.budget.n_local_solves)
        search.findings.record_proof(first.findings.proof)
        search.offer(first.best.x)
        search.launcher.check()
        if not search.best.feasible:
            budget.stop("launch_limit" if status == "launch_limit" else "finished")
        self.at_gain = self.spent
