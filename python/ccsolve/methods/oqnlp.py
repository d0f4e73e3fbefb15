"""`oqnlp`: scatter search proposes, two filters choose, the local solver polishes (Ugray et al., 2007)."""

import math
from collections import defaultdict
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.local.ipopt import IpoptSolver, has_ipopt
from ccsolve.local.newton import Barrier, GaussNewton
from ccsolve.local.prepared import Prepared
from ccsolve.local.protocol import Solver
from ccsolve.methods.oqnlp_filters import DistanceFilter, MeritFilter, StoppingRule
from ccsolve.presolve.linear import Projection
from ccsolve.presolve.propagation import Tightener
from ccsolve.search.state import Outcome, Search
from ccsolve.starts.box import launch_box
from ccsolve.starts.scatter import ScatterSearch
from ccsolve.support.options import Options, option


@dataclass(frozen=True, kw_only=True)
class OqnlpOptions(Options):
    n_points: int = option(1000, "the number of trial points, unless max_launches is given")
    n_first_stage: int = option(200, "the number of trial points before the first launch", low=1)
    reference_size: int = option(10, "the number of points in the reference set", low=4)
    update: str = option(
        "diverse",
        "the reference set keeps the best points, or half best and half diverse ones",
        choices=("best", "diverse"),
    )
    boundary: float = option(0.5, "the share of overshooting trial points that stay on the boundary", high=1)
    radius: float = option(100.0, "half the width of the box on an axis with no bound", high=1e18)
    project: bool = option(False, "project trial points onto the linear rows, which is slow")
    waitcycle: int = option(20, "a filter gives way after this many refusals in a row", low=1)
    threshfactor: float = option(0.2, "the relative rise of the merit threshold")
    distfactor: float = option(0.75, "the share of a basin's radius within which points are refused")
    dynamic_merit: bool = option(True, "raise the threshold to the best refused penalty")
    dynamic_distance: bool = option(True, "shrink a basin that keeps refusing points")
    disjoint_basins: bool = option(True, "shrink basins that overlap")
    feed_back: bool = option(False, "let each new local optimum compete for the reference set")
    patience: float = option(
        1.0, "a factor on the launches after which no new optimum is expected; inf tries all points"
    )
    integer_mode: int | None = option(
        None, "1 searches all variables and 2 the integers alone; by default each runs in turn", low=1, high=2
    )

    @classmethod
    def loose(cls, **changes: Any) -> Self:
        """Return the looser filters of the paper's Table 4."""
        return replace(cls(waitcycle=10, threshfactor=1.0, distfactor=0.1, boundary=1.0, patience=math.inf), **changes)


def _new_filters(options: OqnlpOptions) -> tuple[MeritFilter, DistanceFilter]:
    merit = MeritFilter(options.waitcycle, options.threshfactor, options.dynamic_merit)
    distance = DistanceFilter(options.waitcycle, options.distfactor, options.dynamic_distance, options.disjoint_basins)
    return merit, distance


class _Oqnlp:
    def __init__(self, search: Search, options: OqnlpOptions) -> None:
        self.search = search
        self.options = options
        self.problem = search.problem
        self.is_integer = search.problem.is_integer
        self.weights = np.ones(self.problem.n_constraints)
        # Each assignment of the integers is a problem of its own, with its own filters (section 3.5).
        self.filters: dict[bytes, tuple[MeritFilter, DistanceFilter]] = defaultdict(lambda: _new_filters(options))
        self.tightener = Tightener(self.problem)
        self.tight = self.tightener(search.bounds) or search.bounds
        self.box = search.suggested or self.own_box()
        projecting = options.project and (self.problem.degrees[:-1] == 1).any()
        self.projection = Projection(self.problem, search.bounds) if projecting else None
        self.stopping = StoppingRule(
            math.inf if self.problem.has_integers else options.patience, search.scaling.cost_unit
        )
        self.hopeless: set[bytes] = set()  # assignments of the integers that propagation refutes
        self.newcomers: list[Reals] = []  # optima that scatter search has yet to see

    def own_box(self) -> Bounds:
        """Return the box to search: scatter search needs finite bounds, and gains from tight ones."""
        bounds = self.tight
        near = launch_box(self.tight, self.options.radius * self.search.units)
        bounded = np.isfinite(bounds.upper - bounds.lower)
        return Bounds(np.where(bounded, bounds.lower, near.lower), np.where(bounded, bounds.upper, near.upper))

    def key(self, x: Reals) -> bytes:
        return (x[self.is_integer] + 0.0).tobytes()

    def repair(self, x: Reals) -> Reals:
        self.search.launcher.check()
        if self.projection:
            with self.search.budget.phase("projection"):
                x = self.projection(self.search.rounded(x), Clock(0.9, self.search.clock))
        if not self.problem.has_integers:
            return self.search.bounds.clip(x)
        with self.search.budget.phase("rounding"):  # each variable's depends on those before it (section 3.1.2)
            order = self.search.rng.permutation(np.flatnonzero(self.is_integer))
            x, consistent = self.tightener.round_in_turn(x, order, self.tight, self.search.clock)
        x = self.search.rounded(x)
        if not consistent and self.tightener(self.tight.fixing(self.is_integer, x)) is None:
            self.hopeless.add(self.key(x))
        return x

    def trials(self, box: Bounds, newcomers: list[Reals]) -> Generator[Reals, float, None]:
        o = self.options
        return ScatterSearch(
            box,
            o.reference_size,
            o.update == "diverse",
            o.boundary,
            self.repair,
            self.search.rng,
            self.search.launcher.check,
        ).trials(self.search.x0, newcomers)

    def penalties(self, x: Reals) -> tuple[float, float]:
        """Return scatter search's own penalty, on the largest percentage violation, and the exact L1 penalty."""
        with self.search.budget.phase("scatter search"):
            values = self.problem.evaluator.values(x[None])[0]
            gaps = self.problem.row_bounds.violation(values[:-1])
            cost = 0.0 if self.search.until_feasible else self.problem.sense * values[-1]
            quality = cost + 100 * (100 * gaps / (1 + abs(values[:-1]))).max(initial=0)
            exact = cost + (self.weights * gaps).sum()
        if not math.isfinite(exact):
            return math.inf, math.inf
        if gaps.max(initial=0) <= self.search.settings.tolerance and (0, cost) < self.search.best.rank:
            self.search.offer(x.copy())
        return quality, exact

    def solver(self) -> Solver:
        """Choose the solver for one launch: the barrier method, each time with another first weight.

        A small weight keeps to the start's basin, and a large one smooths the landscape.
        Ipopt has every fourth try at a first feasible point.
        """
        search = self.search
        in_need = not (search.best.feasible or self.problem.has_integers) and search.budget.n_launches % 4 == 3
        if search.chosen_solver or self.problem.disjunctions or not self.problem.has_hessian:
            return search.solver
        if in_need and has_ipopt():
            return IpoptSolver()
        mu = 10 ** search.rng.uniform(-5, 2)
        first = GaussNewton(reach=0.9) if search.rng.random() < 0.3 else None
        limit = 100 if self.problem.has_integers else 300  # there are many assignments to get through
        return Prepared(Barrier(mu=mu, push=min(mu, 1e-2), is_adaptive=False, max_iterations=limit), first)

    def launch(self, x: Reals, then: Any = None) -> None:
        """Launch from x with its integers fixed, and update the filters from the outcome."""

        def learn(outcome: Outcome) -> None:
            if outcome.point.feasible:
                self.stopping.add(outcome.point.cost)
                is_new = self.filters[self.key(x)][1].add(outcome.start, outcome.point.x)
                if is_new and self.options.feed_back:
                    self.newcomers.append(outcome.point.x)
                if outcome.solution.multipliers is not None:
                    self.weights = np.fmax(self.weights, 1.1 * abs(outcome.solution.multipliers))
            if then:
                then(outcome)

        bounds = self.search.bounds.fixing(self.is_integer, x)
        self.search.launch(x, learn, solver=self.solver(), bounds=bounds)

    def n_trials(self) -> int:
        launches = self.search.settings.max_launches
        return self.options.n_points if launches is None else max(self.options.n_points, 1000 * launches)

    def search_all_variables(self) -> None:
        trials = self.trials(self.box, self.newcomers)
        x = best = next(trials)
        least = math.inf
        for _ in range(min(self.options.n_first_stage, self.n_trials())):
            quality = self.penalties(x)[0]
            if quality < least:
                best, least = x, quality
            x = trials.send(quality)
        self.launch(best)
        self.search.launcher.drain()
        self.filters[self.key(best)][0].threshold = self.penalties(best)[1]
        for _ in range(self.n_trials() - self.options.n_first_stage):
            if self.stopping.is_met and self.search.settings.max_launches is None:
                return
            quality, exact = self.penalties(x)
            merit, distance = self.filters[self.key(x)]
            if self.key(x) not in self.hopeless and merit.passes(exact) & distance.passes(x):  # both see each point
                merit.threshold = exact
                self.launch(x)
            x = trials.send(quality)

    def search_integers(self) -> None:
        """Run mode two, which scores an assignment by a local solve from the last optimum."""
        warm = self.search.rounded(self.box.uniform(self.search.rng) if self.search.x0 is None else self.search.x0)
        trials = self.trials(self.box.fixing(~self.is_integer, warm), [])
        x = next(trials)
        scores: dict[bytes, float] = {}
        for _ in range(self.n_trials()):
            if self.key(x) in self.hopeless:
                scores[self.key(x)] = math.inf
            if self.key(x) not in scores:
                outcomes: list[Outcome] = []
                self.launch(np.where(self.is_integer, x, warm), outcomes.append)
                self.search.launcher.drain()
                scores[self.key(x)] = self.penalties(outcomes[0].point.x)[0]
                warm = outcomes[0].point.x if outcomes[0].point.feasible else warm
            x = trials.send(scores[self.key(x)])


def oqnlp(search: Search, options: OqnlpOptions) -> None:
    method = _Oqnlp(search, options)
    if options.integer_mode != 2 or not search.problem.has_integers:
        method.search_all_variables()
    if options.integer_mode != 1 and search.problem.has_integers:
        method.search_integers()
