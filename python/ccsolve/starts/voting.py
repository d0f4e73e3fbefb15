"""The stored end points that vote for the next start (MacLeod, 2006, section 6.2)."""

from dataclasses import dataclass

import numpy as np

from cc_core.multistart.voting import vote
from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals


@dataclass(eq=False)
class Marker:
    """Where a consensus run ended."""

    x: Reals
    direction: Reals
    n_errors: int
    longest: float
    launched: bool = False
    failed: bool = False

    @property
    def rank(self) -> tuple[int, float]:
        return self.n_errors, self.longest


class VotingPool:
    def __init__(self, size: int, patience: int, bounds: Bounds, box: Bounds) -> None:
        self.size = size
        self.patience = patience
        self.bounds = bounds
        widths = np.maximum(box.upper - box.lower, 0)  # rounding can cross the box of a fixed variable
        self.outer_width = widths / max(1, size - 1)
        self.markers: list[Marker] = []
        self.rejected: list[Marker] = []

    def store(self, marker: Marker) -> None:
        """Replace the worst marker by a better one, or by the best of `patience` that were not."""
        if len(self.markers) < self.size:
            self.markers.append(marker)
            return
        worst = max(self.markers, key=lambda stored: stored.rank)
        self.rejected.append(marker)
        if marker.rank < worst.rank or len(self.rejected) >= self.patience:
            self.markers[self.markers.index(worst)] = min(self.rejected, key=lambda tried: tried.rank)
            self.rejected.clear()

    def best_unlaunched(self) -> Marker | None:
        return min((marker for marker in self.markers if not marker.launched), key=lambda m: m.rank, default=None)

    def vote(self, rng: np.random.Generator, threads: int = 1) -> Reals:
        points = np.array([marker.x for marker in self.markers])
        directions = np.array([marker.direction for marker in self.markers])
        failed = np.array([marker.failed or marker.n_errors > 0 for marker in self.markers])
        return vote(
            points, directions, failed, *self.bounds, self.outer_width, rng.random((points.shape[1], 2)), threads
        )
