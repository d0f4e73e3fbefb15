"""Single-linkage clusters of consensus end points, at a distance read from their histogram."""

import numpy as np

from cc_core.multistart.clustering import distance_histogram, spanning_tree
from cc_core.support.clock import Clock
from cc_core.support.types import Indices, Reals


def _cut(order: Indices, heights: Reals, distance: float) -> Indices:
    labels = np.empty(len(order), np.intp)
    labels[order] = np.cumsum(np.r_[False, heights[1:] > distance][: len(order)])
    return labels


def single_linkage(points: Reals, distance: float, threads: int = 1) -> Indices:
    """A label from 0 for each point: points within `distance` of each other share theirs."""
    order, heights = spanning_tree(np.ascontiguousarray(points, float), threads, Clock())
    return _cut(order.astype(np.intp), heights, distance)


def _peaks(points: Reals, smallest: float, threads: int, clock: Clock) -> Reals:
    """The distances at which the histogram has a prominent peak."""
    largest = 2 * np.sqrt(((points - points[0]) ** 2).sum(axis=1).max())
    if not smallest < largest < np.inf:
        return np.empty(0)
    n_bins = min(len(points), 100)
    counts = np.r_[0, distance_histogram(points, smallest, largest, n_bins, threads, clock), 0]
    centres = smallest + (np.arange(n_bins) + 0.5) * (largest - smallest) / n_bins
    inner = counts[1:-1]
    return centres[(inner > counts[:-2]) & (inner >= counts[2:]) & (inner >= 0.25 * inner.max())]


def critical_clusters(
    points: Reals, max_clusters: int, threads: int = 1, clock: Clock | None = None
) -> tuple[Indices, float]:
    """The labels and the critical distance; TimeoutError if the clock runs out.

    That is midway from the smallest distance to the first prominent peak that leaves at most `max_clusters`.
    If the gaps of the spanning tree jump to twice their size above that, the cut moves into the jump:
    the gaps below it are those of sampling, within one region.
    """
    if len(points) < 2:
        return np.zeros(len(points), np.intp), 0.0
    points, clock = np.ascontiguousarray(points, float), clock or Clock()
    order, heights = spanning_tree(points, threads, clock)
    gaps = np.sort(heights[1:])
    least = gaps[-max_clusters] if len(gaps) >= max_clusters else 0.0
    middles = (gaps[0] + _peaks(points, gaps[0], threads, clock)) / 2
    distance = next((middle for middle in middles if middle >= least), least)
    above = np.r_[distance, gaps[gaps > distance]]
    if len(above) > 2 and (jumps := above[2:] / above[1:-1]).max() > 2:
        distance = above[1 + jumps.argmax()]
    return _cut(order.astype(np.intp), heights, distance), float(distance)
