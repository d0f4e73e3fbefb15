"""Clusters of consensus end points, and the critical distance that separates them."""

import numpy as np

from cc_core.multistart.clustering import distance_histogram, nearest_earlier, spanning_tree
from cc_core.support.clock import Clock
from cc_core.support.types import Indices, Reals

_PROMINENT = 0.25  # of the histogram's highest peak
_JUMP = 2  # the ratio of a gap between regions to the gaps of sampling within one


def _cut(order: Indices, heights: Reals, distance: float) -> Indices:
    labels = np.empty(len(order), np.intp)
    labels[order] = np.cumsum(np.r_[False, heights[1:] > distance][: len(order)])
    return labels


def _peaks(points: Reals, smallest: float, threads: int, clock: Clock) -> Reals:
    """Find the distances at which the histogram has a prominent peak."""
    largest = 2 * np.sqrt(((points - points[0]) ** 2).sum(axis=1).max())
    if not smallest < largest < np.inf:
        return np.empty(0)
    n_bins = min(len(points), 100)
    counts = np.r_[0, distance_histogram(points, smallest, largest, n_bins, threads, clock), 0]
    centres = smallest + (np.arange(n_bins) + 0.5) * (largest - smallest) / n_bins
    inner = counts[1:-1]
    return centres[(inner > counts[:-2]) & (inner >= counts[2:]) & (inner >= _PROMINENT * inner.max())]


def critical_clusters(
    points: Reals, max_clusters: int, threads: int = 1, clock: Clock | None = None
) -> tuple[Indices, float]:
    """Return single-linkage labels and the critical distance, or raise TimeoutError if the clock runs out.

    The distance is midway from the smallest distance to the first prominent peak that leaves at most `max_clusters`.
    If the gaps of the spanning tree jump to twice their size above that, the cut moves into the jump:
    the gaps below it are those of sampling, within one region.
    """
    if len(points) < 2:
        return np.zeros(len(points), np.intp), 0.0
    points = np.ascontiguousarray(points, float)
    clock = clock or Clock()
    order, heights = spanning_tree(points, threads, clock)
    gaps = np.sort(heights[1:])
    least = gaps[-max_clusters] if len(gaps) >= max_clusters else 0.0
    middles = (gaps[0] + _peaks(points, gaps[0], threads, clock)) / 2
    distance = next((middle for middle in middles if middle >= least), least)
    above = np.r_[distance, gaps[gaps > distance]]
    if len(above) > 2 and (jumps := above[2:] / above[1:-1]).max() > _JUMP:
        distance = above[1 + jumps.argmax()]
    return _cut(order.astype(np.intp), heights, distance), float(distance)


def nearest_better_clusters(points: Reals, max_clusters: int, threads: int, clock: Clock) -> tuple[Indices, float]:
    """Link each point to its nearest better one, and cut the longest links. The points come best first.

    This is the linkage of multi-level single linkage (Rinnooy Kan and Timmer, 1987). A chain of links only runs
    downhill, so more points cannot join two basins. Returns the labels and the critical distance.
    """
    parents, lengths = nearest_earlier(points, threads, clock)
    # Points that consensus left far out have long links too, so a link counts for less the worse its point ranks.
    weighted = lengths * (1 - np.arange(len(points)) / len(points))
    longest = np.argsort(-weighted, kind="stable")[:max_clusters]
    leaders = np.sort(longest[lengths[longest] > 0])
    distance = float(lengths[leaders].min()) if len(leaders) > 1 else 0.0
    parents[leaders] = leaders
    while (parents != parents[parents]).any():
        parents = parents[parents]
    return np.searchsorted(leaders, parents), distance
