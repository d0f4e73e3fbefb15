"""The store of distinct, certified local optima."""

import bisect
import math
from dataclasses import dataclass, replace

import numpy as np

from cc_core.support.types import Reals
from ccsolve.certify.accuracy import POLISHED, Polisher
from ccsolve.certify.optimum import Verdict, are_joined
from ccsolve.model.point import Point
from ccsolve.model.problem import Problem
from ccsolve.presolve.scales import scaling_of
from ccsolve.results.result import Optimum

_SAME_COST = 1e-6  # relative
_SAME_POINT = 1e-4  # in every variable, relative to its size plus its typical size
_NEARBY = 1e-2  # optima this near may be one even if their costs differ, as at a cusp
_PATH_TESTS = 8  # for one flat optimum; later points of its cost are taken to lie in the same valley


def reduced_costs(problem: Problem, optimum: Optimum) -> Reals:
    """Return the objective's rate of change with each variable's active bound."""
    assert optimum.multipliers is not None
    return problem.reduced_costs(optimum.x, optimum.multipliers)


@dataclass(eq=False)
class Entry:
    verdict: Verdict
    cost: float
    margin: float  # costs this near are the same
    hits: int
    n_path_tests: int = 0


def _public(verdict: Verdict, hits: int, is_continuum: bool = False) -> Optimum:
    """Make a public optimum, with copies of the arrays, since a callback may change them."""
    point = verdict.point
    duals = None if verdict.multipliers is None else verdict.multipliers.copy()
    return Optimum(
        point.x.copy(),
        point.objective,
        point.violation,
        duals,
        hits,
        verdict.is_optimum,
        point.relative_violation,
        verdict.error,
        is_continuum,
    )


class Optima:
    """Best first."""

    def __init__(self, polisher: Polisher, capacity: int) -> None:
        self.polisher = polisher
        self.problem = polisher.problem
        self.capacity = capacity
        self.entries: list[Entry] = []

    @property
    def n_unseen(self) -> float:
        """Return an estimate of the number of optima that are missing, which only the stores of `find_all` make."""
        return math.nan

    def take_over(self, saved: list[Optimum]) -> list[Optimum]:
        """Enter those of a checkpoint's optima that need no verdict, and return the others."""
        return saved

    def _by_distance(self, point: Point, entries: list[Entry]) -> list[tuple[float, Entry]]:
        """List the entries with the point's integers, the nearest first."""
        if not entries:
            return []
        gaps = abs(np.array([entry.verdict.point.x for entry in entries]) - point.x)
        distances = (gaps / (self.polisher.magnitudes(point.x) + self.polisher.typical.variables)).max(axis=1)
        if self.problem.has_integers:
            distances[gaps[:, self.problem.is_integer].any(axis=1)] = np.inf
        return [(distances[k], entries[k]) for k in np.argsort(distances, kind="stable") if distances[k] < np.inf]

    def _of_cost(self, cost: float) -> list[Entry]:
        return [entry for entry in self.entries if abs(entry.cost - cost) <= entry.margin]

    def find(self, point: Point) -> Entry | None:
        """Return the entry that a feasible point repeats, as far as can be told without evaluating anything."""
        for distance, entry in self._by_distance(point, self._of_cost(point.cost))[:1]:
            is_in_valley = entry.verdict.is_flat and (distance <= _NEARBY or entry.n_path_tests >= _PATH_TESTS)
            if distance <= _SAME_POINT or is_in_valley:
                return entry
        return None

    def limit(self, count: int) -> None:
        """List no more than `count` optima, unless more are listed already."""
        self.capacity = max(min(self.capacity, count), len(self.entries))

    def has_room(self, cost: float) -> bool:
        return len(self.entries) < self.capacity or cost < self.entries[-1].cost - self.entries[-1].margin

    def _joined_to(self, verdict: Verdict) -> Entry | None:
        point = verdict.point
        nearby = [pair for pair in self._by_distance(point, self.entries)[:1] if pair[0] <= _NEARBY]
        for distance, entry in nearby or self._by_distance(point, self._of_cost(point.cost))[:1]:
            is_flat = verdict.is_flat and entry.verdict.is_flat
            if nearby and max(point.relative_violation, entry.verdict.point.relative_violation) > 10 * POLISHED:
                return entry  # at a cusp the polish stalls, and the cost shows only how far it got
            if is_flat or nearby:
                level = max(point.cost, entry.cost) + entry.margin
                if distance <= 1e-3 * _SAME_POINT or are_joined(
                    self.polisher, entry.verdict.point.x, point.x, level, is_flat and not nearby
                ):
                    entry.n_path_tests += not nearby
                    return entry
        return None

    def add(self, verdict: Verdict, hits: int = 1) -> None:
        cost = verdict.point.cost
        margin = verdict.slack + _SAME_COST * (abs(cost) + 1e-3 * scaling_of(self.problem).cost_unit)
        entry = Entry(verdict, cost, margin, hits)
        if known := self.find(verdict.point) or self._joined_to(verdict):
            self.entries.remove(known)
            entry, other = sorted([known, entry], key=lambda own: own.cost)
            entry.hits = known.hits + hits
            entry.n_path_tests = known.n_path_tests
            if entry.verdict.multipliers is None:
                entry.verdict = replace(entry.verdict, multipliers=other.verdict.multipliers)
        bisect.insort(self.entries, entry, key=lambda own: own.cost)
        del self.entries[self.capacity :]

    def covers(self, best: Point) -> bool:
        """Say whether an optimum is as good as this point, but for a barrier's last slack."""
        return bool(self.entries) and self.entries[0].cost - self.entries[0].margin <= best.cost

    def led_by(self, best: Verdict) -> list[Optimum]:
        """Return the list for a result."""
        lead = [] if self.covers(best.point) else [_public(best, 1)]
        rest = [_public(entry.verdict, entry.hits, entry.n_path_tests > 0) for entry in self.entries]
        return [*lead, *rest][: self.capacity]
