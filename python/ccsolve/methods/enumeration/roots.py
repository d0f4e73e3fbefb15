"""Every solution of a model with no objective, by batches in the core whose arms compete for rare roots."""

import math

import numpy as np

from cc_core.enumeration.continua import connect
from cc_core.enumeration.roots import N_ARMS
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.local.enumeration import Ends, Region, RootBatch
from ccsolve.methods.enumeration.campaign import Campaign
from ccsolve.methods.enumeration.census import Census, chao_estimate
from ccsolve.model.problem import sums_by
from ccsolve.results.result import Optimum
from ccsolve.search.state import Search

_LEAST_SHARE = 0.02  # of the effort, for each arm
_FORGETTING = 0.9  # multiplies the arms' rewards and efforts at each batch
_MOST_LINKED = 100  # of a batch's ends on continua, since each costs several paths
_MOST_LANDMARKS = 3000  # points kept on continua, beyond the first of each


class Roots(Census):
    """The isolated roots are in the catalogue. Each continuum is known by landmarks, of which the first is listed."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self.region = Region(search.bounds, search.bounds, None, search.settings.tolerance)
        self.landmarks = np.empty((0, self.problem.n_variables))
        self.landmark_measures = np.empty((0, 3))
        self.landmark_hits = np.empty(0)  # those of a whole continuum are with its first landmark
        self.pieces = np.empty(0, np.int32)  # the first landmark of each one's continuum

    def __len__(self) -> int:
        return len(self.catalogue) + int(np.count_nonzero(self.landmark_hits))

    @property
    def n_unseen(self) -> float:
        return chao_estimate(np.concatenate([self.hits, self.landmark_hits[self.landmark_hits > 0]]))

    def link(self, ends: Ends, weights: Reals, clock: Clock, most: int | None = None) -> float:
        """Join the ends that lie on continua to the landmarks, and return the effort that this took."""
        rows, measures = self.confirm(ends, np.flatnonzero(ends.radii == np.inf)[:most])
        if not rows.size:
            return 0.0
        points = np.vstack([self.landmarks, ends.points[rows]])
        with self.region.projector(self.problem, 0, clock) as projector:
            pieces = connect(projector, points, self.pieces)
            spent = projector.effort
        numbers = np.arange(len(pieces))
        kept = np.flatnonzero((pieces == numbers) | (numbers < _MOST_LANDMARKS))
        hits = np.concatenate([self.landmark_hits, weights[rows]])[numbers]
        self.landmarks = points[kept]
        self.landmark_measures = np.vstack([self.landmark_measures, measures])[kept]
        self.landmark_hits = sums_by(pieces, hits, len(pieces))[kept]
        self.pieces = np.searchsorted(kept, pieces[kept]).astype(np.int32)
        return spent

    def listing(self) -> list[Optimum]:
        firsts = self.landmark_hits > 0
        continua = self.landmarks[firsts], self.landmark_measures[firsts], self.landmark_hits[firsts]
        isolated = self._as_optima(self.catalogue.points, self.measures, self.hits, converged=True)
        return isolated + self._as_optima(*continua, converged=True, is_continuum=True)

    def take_over(self, saved: list[Optimum]) -> list[Optimum]:
        if saved:
            starts = np.array([optimum.x for optimum in saved]) / self.units
            unused = np.ones(N_ARMS)
            batch = RootBatch(self.region, self.catalogue, self.hits, starts, unused, unused, 0, 0.0, len(saved))
            ends = batch(self.problem, Clock())
            hits = np.array([max(1, optimum.hits) for optimum in saved], float)
            self.enter(ends, hits)
            self.link(ends, hits, Clock())
        return []


class RootHunt:
    """Shares the effort among the arms by their recent finds. A root that has had h hits is worth 1 / h^2."""

    def __init__(self, campaign: Campaign, roots: Roots) -> None:
        self.campaign = campaign
        self.search = campaign.search
        self.roots = roots
        self.rewards = np.zeros(N_ARMS)
        self.efforts = np.zeros(N_ARMS)
        self.shares = np.full(N_ARMS, 1 / N_ARMS)
        self.debts = np.zeros(N_ARMS)
        self.starts = [] if self.search.x0 is None else [self.search.x0]

    def take_turn(self) -> None:
        campaign, roots = self.campaign, self.roots
        count = campaign.allowance()
        if self.search.best.feasible and not len(roots):
            self.starts = [self.search.best.x]
        starts = np.reshape(self.starts, (-1, len(roots.units))) / roots.units
        self.starts = []
        known = roots.catalogue, roots.hits
        arms = self.shares, self.debts
        batch = RootBatch(campaign.region, *known, starts, *arms, campaign.seed(), campaign.batch_effort, count)
        campaign.submit(batch, count, self._learn)

    def _share_out(self, rewards: Reals, efforts: Reals) -> None:
        self.debts = np.maximum(0, self.debts + efforts - self.shares * efforts.sum())
        self.rewards = _FORGETTING * self.rewards + rewards
        self.efforts = _FORGETTING * self.efforts + efforts
        rates = self.rewards / (self.efforts + _LEAST_SHARE * (self.efforts.sum() or 1))
        shares = _LEAST_SHARE + rates / (rates.sum() or 1)
        self.shares = shares / shares.sum()

    def _learn(self, ends: Ends) -> None:
        search, roots = self.search, self.roots
        weights = np.ones(len(ends.radii))
        hits = roots.enter(ends, weights)
        search.budget.spend(effort=roots.link(ends, weights, search.clock, _MOST_LINKED))
        self._share_out(sums_by(ends.arms, hits**-2, N_ARMS), ends.efforts)
        if len(roots) and not search.best.is_satisfied:
            search.findings.record(roots.listing()[0].x)
        elif len(ends.points) and not search.best.feasible:
            search.findings.record(search.rounded(ends.points[0] * roots.units))
        if roots.least_refused < math.inf:
            search.findings.note("At some roots, rounding alone broke the tolerance; a larger one may list more.")
