"""What a search may spend, what it has spent, and why it stopped."""

import contextlib
import math
import time
from collections.abc import Iterator
from typing import NoReturn

from cc_core.support.clock import Clock
from ccsolve.results.result import Phase
from ccsolve.search.settings import Settings

# Certifying may outlast the time limit a little, for the points that the last launches bring.
_GRACE_SECONDS = 0.25
_GRACE_SHARE = 0.1  # of the limit, if that is less
# Against the clock, a run of small gains must not spend the time on verdicts that are soon outdated.
_CERTIFYING_SECONDS = 0.05
_CERTIFYING_SHARE = 0.08  # of the time so far, on top of those


class SearchOver(Exception):
    """Unwinds a method from wherever it is. Its argument is the result's status."""


class Budget:
    """Counts time, launches and effort against the user's limits."""

    def __init__(self, settings: Settings, begun: float, within: Clock | None) -> None:
        self.settings = settings
        self.begun = begun
        limit = math.inf if settings.time_limit is None else settings.time_limit
        self.clock = Clock(limit - self.seconds, within)
        self.certifying_clock = Clock(limit + min(_GRACE_SECONDS, _GRACE_SHARE * limit) - self.seconds, within)
        # Unless time is the only budget, no choice may depend on measured time.
        self.is_repeatable = settings.max_launches is not None or limit == math.inf
        self.has_limit = settings.time_limit is not None or settings.max_launches is not None
        # By default one hopeless launch cannot use up more than half the time.
        self.launch_seconds = limit / 2 if settings.launch_time_limit is None else settings.launch_time_limit
        self.n_launches = 0
        self.n_local_solves = 0
        self.effort = 0.0  # see `local/effort.py`
        self.phases: dict[str, Phase] = {}
        self.stop_reason = ""

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.begun

    @property
    def n_launches_left(self) -> float:
        return math.inf if self.settings.max_launches is None else self.settings.max_launches - self.n_launches

    @property
    def is_certifying_overspent(self) -> bool:
        spent = self.phases["certifying"].seconds if "certifying" in self.phases else 0.0
        return not self.is_repeatable and spent > _CERTIFYING_SECONDS + _CERTIFYING_SHARE * self.seconds

    def spend(self, *, launches: int = 0, local_solves: int = 0, effort: float = 0.0) -> None:
        self.n_launches += launches
        self.n_local_solves += local_solves
        self.effort += effort

    @contextlib.contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Add the time of a block of code to `Result.phases`."""
        begun = time.perf_counter()
        try:
            yield
        finally:
            old = self.phases.get(name) or Phase(0, 0.0)
            self.phases[name] = Phase(old.calls + 1, old.seconds + time.perf_counter() - begun)

    def ask_to_stop(self, reason: str) -> None:
        """End the search at its next check. The first reason stands."""
        self.stop_reason = self.stop_reason or reason

    def interrupt(self) -> None:
        """End the search and the solves under way. A signal handler may call this."""
        self.stop_reason = "interrupted"
        self.clock.cancel()
        self.certifying_clock.cancel()

    def stop(self, status: str) -> NoReturn:
        raise SearchOver(self.stop_reason or status)

    def check(self) -> None:
        """Stop if the time is up."""
        if not self.clock.remaining():
            self.stop("time_limit")
