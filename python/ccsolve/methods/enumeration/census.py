"""A store for thousands of points. The original model confirms each, and none needs a verdict of its own."""

import math

import numpy as np

from cc_core.enumeration.catalogue import Catalogue
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.certify.optimum import Verdict
from ccsolve.local.enumeration import Ends, listing_scales
from ccsolve.model.point import Point
from ccsolve.model.problem import sums_by
from ccsolve.results.optima import Optima
from ccsolve.results.result import Optimum
from ccsolve.search.state import Search


def chao_estimate(hits: Reals) -> float:
    """Estimate the number unseen from those seen once and twice (Chao, 1984), corrected for bias."""
    once = np.count_nonzero(hits == 1)
    twice = np.count_nonzero(hits == 2)
    return float(once * (once - 1) / (2 * (twice + 1))) if len(hits) else math.nan


class Census(Optima):
    """Takes the place of a search's optima. It holds distinct feasible points, with the launches that reached each."""

    def __init__(self, search: Search) -> None:
        super().__init__(search.findings.polisher, search.settings.max_optima)
        self.catalogue = Catalogue.empty(self.problem.n_variables)
        self.hits = np.empty(0)
        self.measures = np.empty((0, 3))  # of each point: objective, violation and relative violation
        self.least_refused = math.inf  # the violation of the best point that the original model refused

    @property
    def units(self) -> Reals:
        return self.problem.cached(listing_scales).variables

    def __len__(self) -> int:
        return len(self.catalogue)

    def confirm(self, ends: Ends, rows: Indices) -> tuple[Indices, Reals]:
        """Return those of the rows whose points the original model accepts, and their measures."""
        problem = self.problem
        points = ends.points[rows] * self.units
        if problem.disjunctions or problem.has_integers:
            violations, objectives = np.reshape([problem.violation_and_objective(x) for x in points], (-1, 2)).T
        else:
            values = np.reshape([problem.original_values(x) for x in points], (-1, problem.n_constraints + 1))
            gaps = problem.bounds.violation(points), problem.row_bounds.violation(values[:, :-1])
            violations = np.hstack(gaps).max(axis=1)
            objectives = values[:, -1]
        holds: Flags = violations <= self.polisher.tolerance
        self.least_refused = violations[~holds].min(initial=self.least_refused)
        return rows[holds], np.column_stack([objectives, violations, ends.relative_violations[rows]])[holds]

    def enter(self, ends: Ends, weights: Reals) -> Reals:
        """Count the ends that have a finite radius. Return the hits of each one's entry, or infinity if it has none."""
        rows = np.flatnonzero(ends.radii < np.inf)
        points = ends.points[rows]
        radii = ends.radii[rows]
        entries = self.catalogue.find(points, radii)
        new, measures = self.confirm(ends, rows[entries < 0])
        if new.size:
            self.catalogue, taken = self.catalogue.extended(ends.points[new], ends.radii[new])
            self.measures = np.vstack([self.measures, measures[taken]])
            entries = self.catalogue.find(points, radii)
        rows = rows[entries >= 0]
        entries = entries[entries >= 0]
        added = sums_by(entries, weights[rows], len(self.catalogue))
        self.hits = added + np.pad(self.hits, (0, len(added) - len(self.hits)))  # a copy, as batches read the old one
        hits = np.full(len(ends.radii), np.inf)
        hits[rows] = self.hits[entries]
        return hits

    def listing(self) -> list[Optimum]:
        return self._as_optima(self.catalogue.points, self.measures, self.hits, converged=False)

    def covers(self, best: Point) -> bool:
        return len(self) > 0 or super().covers(best)

    def led_by(self, best: Verdict) -> list[Optimum]:
        return self.listing()[: self.capacity] or super().led_by(best)

    def _as_optima(
        self, points: Reals, measures: Reals, hits: Reals, *, converged: bool, is_continuum: bool = False
    ) -> list[Optimum]:
        """Turn solutions into optima. With no objective, their multipliers and optimality errors are zero."""
        error = 0.0 if converged else math.nan
        multipliers = np.zeros((len(points), self.problem.n_constraints)) if converged else [None] * len(points)
        return [
            Optimum(x, objective, violation, duals, int(count), converged, relative, error, is_continuum)
            for x, (objective, violation, relative), duals, count in zip(
                points * self.units, measures.tolist(), multipliers, hits.tolist()
            )
        ]
