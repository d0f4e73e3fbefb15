"""Multistart constraint consensus: `br-mcc`, `fr-mcc` and `v-mcc` (MacLeod, 2006, chapter 6)."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.methods.shared import augment_option, concentrate, rows_option, rule_option
from ccsolve.search.state import Outcome, Search
from ccsolve.starts import box as boxes
from ccsolve.starts.box import launch_box
from ccsolve.starts.hypercube import uniform_hypercube
from ccsolve.starts.voting import Marker, VotingPool
from ccsolve.support.options import Options, option

_FIRST_POINTS = ("origin", "standard", "randomised", "uniform")
_OWN_PHASES = ("consensus", "voting", "sampling")  # the work that tau limits


@dataclass(frozen=True, kw_only=True)
class MccOptions(Options):
    rule: str = rule_option("dbavg")
    augment: int = augment_option()
    rows: str = rows_option()
    alpha: float = option(256.0, "a point is launched once no feasibility vector is longer than this")
    max_iterations: int = option(100, "the iteration limit of one consensus run (mu)")
    prog_max: float = option(5.0, "a run ends when a step is this many times the one before", low=1e-9)
    radius: float = option(1e4, "half the width of the launch box", high=1e18)
    first_point: str | None = option(
        None, "the first start point; by default randomised for v-mcc, else uniform", choices=_FIRST_POINTS
    )
    n_stored: int = option(5, "the number of end points kept for voting and for relaxing alpha (N)", low=1)
    relax_every: int = option(20, "relax alpha after this many points with no launch (rho)", low=1)
    replace_after: int = option(10, "replace the worst stored point after this many worse ones (lambda)", low=1)
    n_launches: int = option(20, "the number of launches, unless max_launches is given (nu)")
    n_points: int = option(100, "the number of start points, unless max_launches is given")
    consensus_seconds: float = option(math.inf, "begin no new point after this long in consensus and voting (tau)")


def _first_point(search: Search, box: Bounds, kind: str) -> Reals:
    if kind == "uniform":
        return box.uniform(search.rng)
    if kind == "randomised":
        return boxes.randomised_standard_point(search.suggested or search.bounds, search.rng, search.units)
    return (boxes.origin if kind == "origin" else boxes.standard_point)(search.suggested or search.bounds)


def _starts(search: Search, options: MccOptions, box: Bounds, voters: VotingPool, voting: bool) -> Iterator[Reals]:
    if search.x0 is not None:
        yield search.x0
    yield _first_point(search, box, options.first_point or ("randomised" if voting else "uniform"))
    if voting:
        yield from uniform_hypercube(box, options.n_stored - 1, search.rng)
    while True:
        with search.budget.phase("voting" if voting else "sampling"):
            start = voters.vote(search.rng, search.launcher.free_threads()) if voting else box.uniform(search.rng)
        yield start


def _mark(search: Search, start: Reals, options: MccOptions, alpha: float) -> Marker:
    settings = {name: getattr(options, name) for name in ("rule", "augment", "rows", "max_iterations", "prog_max")}
    run = concentrate(search, start[None], alpha=alpha, beta=0.0, keep="last", **settings)
    search.offer(run.x[0])
    return Marker(run.x[0], run.direction[0], int(run.n_errors[0]), float(run.longest[0]))


def _multistart(search: Search, options: MccOptions, filtered: bool, voting: bool) -> None:
    box = search.suggested or launch_box(search.bounds, options.radius * search.units)
    voters = VotingPool(options.n_stored, options.replace_after, search.bounds, box)
    own_budget = search.settings.max_launches is None
    alpha = options.alpha
    since_launch = 0

    def launch(marker: Marker) -> None:
        def then(outcome: Outcome) -> None:
            marker.failed = not outcome.point.feasible

        marker.launched = True
        search.launch(marker.x, then if voting else None)

    for start in itertools.islice(
        _starts(search, options, box, voters, voting), options.n_points if own_budget else None
    ):
        if own_budget and search.budget.n_launches >= options.n_launches:
            return
        marker = _mark(search, start, options, alpha)
        voters.store(marker)
        since_launch += 1
        if not filtered or (marker.longest <= alpha and not marker.n_errors):
            since_launch = 0
            launch(marker)
        elif since_launch % options.relax_every == 0:
            best = voters.best_unlaunched() or marker
            alpha = max(alpha, best.longest)
            launch(best)
        spent = sum(phase.seconds for name, phase in search.budget.phases.items() if name in _OWN_PHASES)
        if spent >= options.consensus_seconds:
            search.findings.note("Consensus and voting used up consensus_seconds.")
            return


def br_mcc(search: Search, options: MccOptions) -> None:
    """Launch after every consensus run from a random point."""
    _multistart(search, options, filtered=False, voting=False)


def fr_mcc(search: Search, options: MccOptions) -> None:
    """Launch only after the runs that meet alpha."""
    _multistart(search, options, filtered=True, voting=False)


def v_mcc(search: Search, options: MccOptions) -> None:
    """Launch as `fr_mcc` does, from the points that earlier consensus vectors vote for."""
    _multistart(search, options, filtered=True, voting=True)
