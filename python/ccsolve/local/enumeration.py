"""The core's batches that gather roots or samples, as jobs. Their points are in the model's `listing_scales`."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cc_core.enumeration.catalogue import Catalogue
from cc_core.enumeration.projector import Projector
from cc_core.enumeration.roots import LARGEST_DENSE, RootSearch
from cc_core.enumeration.sampling import Sampler
from cc_core.multistart.draws import Draws
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Ints, Reals
from ccsolve.local import effort
from ccsolve.local.newton import borrow_solver
from ccsolve.local.protocol import Task
from ccsolve.local.scaled import ScaledTask
from ccsolve.model.problem import Problem
from ccsolve.presolve.scales import Scales, scales_for, scaling_of

_SAME_SAMPLE = 1e-6  # the relative distance within which two samples are one


def listing_scales(problem: Problem) -> Scales:
    """Return the smaller of each variable's two likely units, since too large a unit would merge distinct points."""
    scaling = scaling_of(problem)
    return scales_for(problem, np.minimum(scaling.preferred.variables, scaling.typical.variables))


def _periods(problem: Problem) -> Reals:
    """Return a turn, in scaled units, for each variable that the rows treat as an angle, and 0 for the others."""
    periods = np.zeros(problem.n_variables)
    turning = np.flatnonzero(problem.bounds.upper - problem.bounds.lower > 0.99 * math.tau)
    if problem.functions and not problem.calls and len(turning) <= LARGEST_DENSE:
        x = problem.bounds.clip(0.1 + np.arange(1, len(periods) + 1) * 0.618 % 1)  # off any symmetry
        points = np.tile(x, (1 + len(turning), 1))
        points[1 + np.arange(len(turning)), turning] += math.tau
        values = problem.evaluator.values(points)
        periods[turning] = math.tau * np.isclose(values[1:], values[0], 1e-9, 0).all(axis=1)
    return periods / problem.cached(listing_scales).variables


class Ends(NamedTuple):
    """Where the launches of a batch ended, a row each."""

    points: Reals
    radii: Reals  # within which another point is the same; infinite on a continuum, and NaN if the launch failed
    relative_violations: Reals
    arms: Ints
    efforts: Reals  # of each arm

    @staticmethod
    def of_samples(points: Reals, relative_violations: Reals, spent: float) -> "Ends":
        radii = np.where(relative_violations == np.inf, np.nan, _SAME_SAMPLE)
        return Ends(points, radii, relative_violations, np.zeros(len(points), np.int32), np.array([spent]))


@dataclass(frozen=True, eq=False)
class Region:
    """Where points are sought. The bounds are in the model's own units."""

    bounds: Bounds
    tight: Bounds  # for starts
    suggested: Bounds | None
    tolerance: float

    def draws(self, problem: Problem) -> Draws:
        units = problem.cached(listing_scales).variables
        tight, suggested = (
            box and Bounds(box.lower / units, box.upper / units) for box in (self.tight, self.suggested)
        )
        assert tight
        return Draws(tight, np.ones(len(units)), suggested)

    @contextlib.contextmanager
    def projector(self, problem: Problem, seed: int, clock: Clock) -> Iterator[Projector]:
        task = ScaledTask(problem, Task(x0=problem.x0, bounds=self.bounds, scales=problem.cached(listing_scales)))
        model = task.evaluator, task.bounds, task.row_bounds, problem.is_integer
        with borrow_solver(problem, False, clock) as solver:
            efforts = effort.of_evaluation(problem), effort.of_factorization(solver.ldl.symbolic)
            with Projector(solver, *model, self.tolerance, efforts, seed, clock) as projector:
                yield projector


@dataclass(frozen=True, eq=False)
class RootBatch:
    """Launches from `starts` and then from draws, until it has made `count` launches or spent `effort`."""

    region: Region
    known: Catalogue
    hits: Reals
    starts: Reals
    shares: Reals  # of the effort, by arm
    debts: Reals  # the efforts by which the arms have overrun their shares
    seed: int
    effort: float
    count: int

    def __call__(self, problem: Problem, clock: Clock) -> Ends:
        with self.region.projector(problem, self.seed, clock) as projector:
            search = RootSearch(projector, self.region.draws(problem), self.known, self.hits, problem.cached(_periods))
            return Ends(*search.run(self.starts, self.shares, self.debts, self.effort, self.count))


@dataclass(frozen=True, eq=False)
class SampleBatch:
    """Walks from fresh starts and from `parents`, until it has made `count` launches or spent `effort`."""

    region: Region
    parents: Reals
    fresh_share: float
    n_steps: int
    seed: int
    effort: float
    count: int

    def __call__(self, problem: Problem, clock: Clock) -> Ends:
        with self.region.projector(problem, self.seed, clock) as projector:
            sampler = Sampler(projector, self.region.draws(problem), self.parents)
            points, relative = sampler.run(self.fresh_share, self.n_steps, self.effort, self.count)
            return Ends.of_samples(points, relative, projector.effort)
