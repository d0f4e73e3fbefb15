"""Clustering multistart: `msc` and `ccgo` (Shafique and Chinneck, 2017, sections 1.2 and 2)."""

import math
from dataclasses import dataclass

import numpy as np

from cc_core.multistart.simple_search import simple_search
from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.methods.shared import augment_option, concentrate, rows_option, rule_option
from ccsolve.model.point import gaps_and_costs
from ccsolve.search.state import Search
from ccsolve.starts.box import launch_box
from ccsolve.starts.clusters import critical_clusters, nearest_better_clusters
from ccsolve.starts.hypercube import (
    Sampler,
    clean_points,
    in_blocks,
    nonuniform_hypercube,
    uniform_hypercube,
    weighted_hypercube,
)
from ccsolve.support.options import Options, option

_SAMPLERS: dict[str, Sampler] = {
    "uniform": uniform_hypercube,
    "nonuniform": nonuniform_hypercube,
    "weighted": weighted_hypercube,
}
_PLANS = {"a": ("uniform", "nonuniform"), "b": ("nonuniform", "weighted")}  # section 4.4; later rounds are weighted
_PAPERS_SAMPLE = 60  # points in a round; with more, single linkage chains across whole basins
Member = tuple[float, Reals]  # a point of a cluster, after its merit


@dataclass(frozen=True, kw_only=True)
class MscOptions(Options):
    rule: str = rule_option("sum")
    augment: int = augment_option()
    rows: str = rows_option()
    alpha: float = option(1e-6, "consensus ends when no feasibility vector is longer than this")
    beta: float = option(1e-6, "consensus ends when a step is shorter than this")
    max_iterations: int = option(100, "the iteration limit of one consensus run (mu)")
    radius: float = option(2e4, "half the width of the launch box", high=1e18)
    n_points: int = option(_PAPERS_SAMPLE, "the number of start points in a round", low=1)
    max_clusters: int = option(25, "the largest number of clusters in a round", low=1)
    linkage: str | None = option(
        None, "how points are clustered; by default single for up to 60 points", choices=("single", "nearest-better")
    )


@dataclass(frozen=True, kw_only=True)
class CcgoOptions(MscOptions):
    n_rounds: int = option(2, "the number of rounds of sampling in each plan", low=1)
    plans: tuple[str, ...] = option(
        ("a", "b"), "the sampling plans: a is uniform then nonuniform, b nonuniform then weighted", choices=("a", "b")
    )
    n_launches: int = option(8, "the number of launches in each plan, unless max_launches is given")
    launch_choice: str = option(
        "concurrent",
        "launch the best clusters of all rounds, or the best round's",
        choices=("concurrent", "sequential"),
    )
    early_launch: bool = option(True, "launch each round's best point while nothing is feasible")
    cluster_size: int = option(10, "Simple Search fills smaller clusters up to this many points", low=1)
    max_failures: int = option(3, "Simple Search ends after this many failures in a row")
    improvement: float = option(1e-6, "the least gain in merit that Simple Search counts")
    max_search_steps: int = option(1000, "the step limit of Simple Search in one cluster", high=2e9)


def _end_points(search: Search, starts: Reals, options: MscOptions) -> Reals:
    """Run consensus, and rank its end points: feasible ones by objective, then the others by violation."""
    settings = {name: getattr(options, name) for name in ("rule", "augment", "rows", "alpha", "beta", "max_iterations")}
    points = concentrate(search, starts, **settings).x
    violations, costs = gaps_and_costs(search.problem, points)
    worst = violations.max(axis=1, initial=0)
    points = points[np.lexsort((costs, np.where(worst <= search.settings.tolerance, 0, worst)))]
    search.offer(points[0])
    return points


def _clusters(search: Search, points: Reals, options: MscOptions) -> tuple[list[Reals], float]:
    """Return the clusters of ranked points in the order of their first points, and the critical distance."""
    is_single = options.linkage == "single" if options.linkage else len(points) <= _PAPERS_SAMPLE
    cluster = critical_clusters if is_single else nearest_better_clusters
    with search.budget.phase("clustering"):
        try:
            labels, distance = cluster(points, options.max_clusters, search.launcher.free_threads(), search.clock)
        except TimeoutError:
            search.budget.stop("time_limit")
        return [points[labels == label] for label in dict.fromkeys(labels)], distance


def _with_start(search: Search, starts: Reals) -> Reals:
    return starts if search.x0 is None else np.vstack([search.x0, starts[1:]])


def msc(search: Search, options: MscOptions) -> None:
    """Launch once from the most promising point of each cluster."""
    box = search.suggested or launch_box(search.bounds, options.radius * search.units)
    with search.budget.phase("sampling"):
        starts = in_blocks(uniform_hypercube, box, options.n_points, search.rng, search.launcher.check)
    points = _end_points(search, _with_start(search, starts), options)
    for cluster in _clusters(search, points, options)[0]:
        search.launch(cluster[0])


def _improve(search: Search, clusters: list[Reals], distance: float, options: CcgoOptions) -> list[list[Member]]:
    """Run Algorithm 1 on each cluster, and return its points with their merits f + V^2, best first."""
    filled = []
    for cluster in clusters:
        hull = Bounds(
            search.bounds.clip(cluster.min(axis=0) - distance), search.bounds.clip(cluster.max(axis=0) + distance)
        )
        filled.append(np.vstack([cluster, hull.uniform(search.rng, max(0, options.cluster_size - len(cluster)))]))
    starts = np.cumsum([0, *map(len, filled)], dtype=np.int32)
    problem = search.problem
    with search.budget.phase("simple search"):
        points, merits = simple_search(
            problem.evaluator,
            np.vstack(filled),
            starts,
            problem.bounds,
            problem.row_bounds,
            0.0 if search.until_feasible else problem.sense,
            options.improvement,
            options.max_failures,
            options.max_search_steps,
            int(search.rng.integers(1 << 63)),
            search.launcher.free_threads(),
            search.clock,
        )
    ranked = (first + np.argsort(merits[first:last], kind="stable") for first, last in zip(starts, starts[1:]))
    return [[(merits[k], points[k]) for k in order] for order in ranked]


def _by_merit(members: list[Member]) -> list[Member]:
    return sorted(members, key=lambda member: member[0])


def sequential_choice(rounds: list[list[Member]], count: int) -> list[Member]:
    """Choose from each round's cluster leaders as Algorithm 2 does in step 3.

    The best round's leaders come first. Those of other rounds that are farthest from the best make up the number.
    """
    best_round, *other_rounds = sorted(map(_by_merit, rounds), key=lambda leaders: leaders[0][0])
    others = [leader for leaders in other_rounds for leader in leaders]
    others.sort(key=lambda leader: -math.dist(leader[1], best_round[0][1]))
    return _by_merit((best_round + others)[:count])


def _launch_list(search: Search, options: CcgoOptions, plan: str) -> list[Member]:
    """Run the rounds of Algorithm 2, and return the points to launch, in order."""
    box = search.suggested or launch_box(search.bounds, options.radius * search.units)
    avoid = np.empty((0, search.problem.n_variables))
    leaders: list[list[Member]] = []  # each round's best point of each cluster
    others: list[Member] = []
    for kind in (_PLANS[plan] + ("weighted",) * options.n_rounds)[: options.n_rounds]:
        avoided = (avoid,) if kind == "weighted" else ()
        if avoided:
            box = Bounds(np.minimum(box.lower, avoid.min(axis=0)), np.maximum(box.upper, avoid.max(axis=0)))
        with search.budget.phase("sampling"):
            starts, unclean = clean_points(
                search.problem, _SAMPLERS[kind], box, options.n_points, search.rng, search.launcher.check, *avoided
            )
        points = _end_points(search, starts if leaders else _with_start(search, starts), options)
        if options.early_launch:
            search.launcher.drain()
            if not search.best.feasible:
                search.launch(points[0])
        improved = _improve(search, *_clusters(search, points, options), options)
        leaders.append([cluster[0] for cluster in improved])
        others += [member for cluster in improved for member in cluster[1:]]
        avoid = np.vstack([avoid, starts, unclean, *(point for cluster in improved for _, point in cluster)])
    if options.launch_choice == "sequential":
        limit = search.settings.max_launches
        share = options.n_launches if limit is None else math.ceil(limit / len(options.plans))
        return sequential_choice(leaders, share)
    # Section 2.5: the leaders are the primary and secondary lists, and all other points the tertiary one.
    return _by_merit([leader for own in leaders for leader in own]) + _by_merit(others)


def ccgo(search: Search, options: CcgoOptions) -> None:
    """Launch from each sampling plan's list in turn."""
    lists = [_launch_list(search, options, plan) for plan in options.plans]
    own_budget = search.settings.max_launches is None
    for rank in range(options.n_launches if own_budget else max(map(len, lists), default=0)):
        for members in lists:
            if rank < len(members):
                search.launch(members[rank][1])
