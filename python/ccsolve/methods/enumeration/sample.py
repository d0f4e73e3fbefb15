"""The method of `sample`: gather several times the points that are wanted, and keep those that lie furthest apart."""

from dataclasses import dataclass, replace

import numpy as np

from cc_core.enumeration.sampling import farthest_first
from cc_core.multistart.draws import Move
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.disjunctive.solver import OnSides
from ccsolve.local import effort
from ccsolve.local.enumeration import Ends, Region, SampleBatch, listing_scales
from ccsolve.local.newton import GaussNewton
from ccsolve.local.protocol import Task
from ccsolve.methods.enumeration.campaign import Campaign
from ccsolve.methods.enumeration.census import Census
from ccsolve.model.problem import Problem
from ccsolve.presolve.lifted import lifted_of
from ccsolve.results.result import Optimum
from ccsolve.search.state import Search
from ccsolve.support.options import Options, option

_STAGES = (1.5, 1.0), (2.25, 0.3), (3.0, 0.3)  # the pool's size over the count, and the share of fresh starts
_LEAST_COUNT = 100  # a smaller sample still needs a pool that reaches every region
_STEPS = 24, 6  # of a walk: at least, and further ones for each variable
_WALK_EFFORT = 1e-3  # for the evaluations of a walk, if that leaves it the least number of steps
_MOST_THINNED = 6000  # points at a time, since the work grows with their square
_LEAST_SPREAD = 1e-5  # in units: a variable that varies less is constant but for rounding
_STARVED = 20  # launches for each point, from which walks from known points help the fresh starts out
_WALKS_ON_SIDES = 4  # for one choice of the disjunctions' sides


@dataclass(frozen=True, kw_only=True)
class SampleOptions(Options):
    """The options of `sample`."""

    steps: int | None = option(None, "the steps that each point walks; by default it depends on the model's size")
    patience: float = option(1.0, "a factor on how long the search goes on without a new point")


class Pool(Census):
    """The points that a sample is picked from."""

    def add_points(self, points: Reals) -> None:
        """Enter points that are in the model's own units."""
        self.enter(Ends.of_samples(points / self.units, np.full(len(points), np.nan), 0.0), np.ones(len(points)))

    def take_over(self, saved: list[Optimum]) -> list[Optimum]:
        self.add_points(np.reshape([optimum.x for optimum in saved], (-1, self.problem.n_variables)))
        return []

    def thinned(self, count: int) -> Reals:
        """Return `count` scaled points that lie far apart, or all that there are."""
        points = self.catalogue.points
        if len(points) <= 1:
            return points
        is_bounded = np.isfinite(self.problem.bounds.upper - self.problem.bounds.lower)
        spread = np.where(is_bounded, points, np.arcsinh(points))
        spread = spread / np.maximum(np.ptp(spread, axis=0), _LEAST_SPREAD)
        n_parts = 1 + len(points) // _MOST_THINNED
        picks = [
            k + n_parts * farthest_first(spread[k::n_parts].copy(), len(range(k, count, n_parts)))
            for k in range(n_parts)
        ]
        return points[np.concatenate(picks)]


@dataclass(frozen=True)
class _BatchOnSides:
    """Chooses the disjunctions' sides by one launch from a random start, and walks within them."""

    batch: SampleBatch
    solver: OnSides

    def __call__(self, problem: Problem, clock: Clock) -> Ends:
        region = self.batch.region
        lifted = lifted_of(problem)
        scales = problem.cached(listing_scales)
        x = region.draws(problem)(Move.UNIFORM, self.batch.seed) * scales.variables
        task = Task(x0=x, bounds=region.bounds, until_feasible=True, tolerance=region.tolerance, clock=clock)
        found = self.solver(problem, task)
        z = lifted.point(found.x)
        bounds = lifted.bounds(region.bounds)
        bounds = lifted.disjunctions.narrowed(bounds, lifted.nearest_sides(z, bounds, region.tolerance))
        units = lifted.problem.cached(listing_scales).variables
        within = Region(bounds, bounds, None, region.tolerance)
        parents = bounds.clip(z)[None] / units
        ends = replace(self.batch, region=within, parents=parents, fresh_share=0.3)(lifted.problem, clock)
        points = (ends.points * units)[:, : problem.n_variables] / scales.variables
        return ends._replace(points=points, efforts=ends.efforts + found.effort)


def sample(search: Search, options: SampleOptions, count: int) -> None:
    """Fill the pool in stages. Each walks on from an even selection of the last, so that sparse parts fill up."""
    problem, pool = search.problem, search.findings.optima
    assert isinstance(pool, Pool)
    campaign = Campaign(search, options.patience)
    affordable = max(_STEPS[0], int(_WALK_EFFORT / effort.of_evaluation(problem)))
    n_steps = min(_STEPS[0] + _STEPS[1] * problem.n_variables, affordable) if options.steps is None else options.steps

    def learn(ends: Ends) -> None:
        pool.enter(ends, np.ones(len(ends.radii)))
        if len(ends.points) and not search.best.is_satisfied:
            search.findings.record(
                search.rounded((pool.catalogue.points if len(pool) else ends.points)[0] * pool.units)
            )
        campaign.count(len(pool))

    for size, fresh_share in _STAGES:
        wanted = int(size * max(count, _LEAST_COUNT))
        parents = pool.thinned(len(pool) // 2)
        while len(pool) < wanted and not campaign.has_stalled():
            campaign.ensure_feasible()
            if search.best.feasible and not len(pool):
                pool.add_points(search.best.x[None])
            n_launches = min(campaign.allowance(), _WALKS_ON_SIDES if problem.disjunctions else 8 + wanted // 16)
            is_starved = campaign.spent.launches > campaign.begun.launches + _STARVED * (1 + len(pool))
            known = parents if len(parents) > 1 else pool.catalogue.points
            share = min(fresh_share, 0.5) if is_starved else fresh_share
            batch = SampleBatch(
                campaign.region, known, share, n_steps, campaign.seed(), campaign.batch_effort, n_launches
            )
            sides = OnSides(GaussNewton(), with_objective=False, firmness=None)
            campaign.submit(_BatchOnSides(batch, sides) if problem.disjunctions else batch, n_launches, learn)
        search.launcher.drain()
