"""What a search has found. Every point enters here, and is polished and certified before anyone sees it."""

import bisect
import logging
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cc_core.support.types import Reals
from ccsolve.certify.accuracy import Polisher
from ccsolve.certify.optimum import Verdict, certify_optimum
from ccsolve.certify.sides import certify_on_sides
from ccsolve.certify.unboundedness import is_far_out, is_unbounded
from ccsolve.model.point import Point, improves, judge
from ccsolve.presolve.scales import scaling_of
from ccsolve.results.optima import Optima
from ccsolve.results.result import Milestone
from ccsolve.starts.box import origin

logger = logging.getLogger("ccsolve")
_MOST_DRIFTS = 20  # improvements far out that count as progress; a model with no optimum has no end of them
_FIRST_PROBED, _PROBED_SHARE, _FEW_VISITS = 4, 0.05, 4


class _Claim(NamedTuple):
    point: Point
    multipliers: Reals | None
    hits: int


class Findings:
    def __init__(self, polisher: Polisher, max_optima: int, seconds: Callable[[], float]) -> None:
        self.polisher, self.problem, self.seconds = polisher, polisher.problem, seconds
        self.verdict = Verdict(Point(origin(polisher.bounds), math.inf, math.nan, math.inf, False))  # on the best point
        self.optima = Optima(polisher, max_optima)
        self.history: list[Milestone] = []
        self.on_improvement: Callable[[], None] = lambda: None
        self.leaning: Point | None = None  # the cheapest point that is feasible only by the tolerance
        self.n_claims = self.n_probed = self.n_drifts = 0
        self.is_thorough = False  # whether every claim gets solves and probes
        self.last_runaway = math.inf  # the cost at the last test for unboundedness
        self.is_behind = False  # with its verdicts, so that new optima must wait for theirs
        self.postponed: list[_Claim] = []  # the best first

    @property
    def best(self) -> Point:
        return self.verdict.point

    @property
    def is_certified(self) -> bool:
        return self.optima.covers(self.best)

    def record(
        self, x: Reals, converged: bool = False, multipliers: Reals | None = None, hits: int = 1
    ) -> tuple[Point, bool]:
        """The point as it is kept, and whether it beats the best by more than noise. `converged` is a mere claim."""
        point = judge(self.problem, x, self.polisher.tolerance)
        if not point.feasible:
            return point, self._consider(Verdict(point))
        if converged and point.cost < math.inf:
            self.n_claims += 1
            known = self.optima.find(point)
            if known and (known.verdict.multipliers is not None or multipliers is None):
                known.hits += hits
                return known.verdict.point, False
            if self.optima.has_room(point.cost) and self.is_behind:
                bisect.insort(self.postponed, _Claim(point, multipliers, hits), key=lambda claim: claim.point.cost)
                del self.postponed[self.optima.capacity :]
            elif self.optima.has_room(point.cost):
                return self._keep(self._certified(point, multipliers), hits)
        if point.rank < self.best.rank:
            return self._keep(Verdict(self.polisher.polish(point)))
        return point, False

    def _certified(self, point: Point, multipliers: Reals | None) -> Verdict:
        """Solving again and probing can cost several launches, so of the lesser optima only a share get them."""
        is_due = self.n_probed <= _FIRST_PROBED + _PROBED_SHARE * self.n_claims
        may_move = is_due or self.is_thorough or point.rank < self.best.rank
        n_visits = self.polisher.n_visits
        verdict = self._certify(point, multipliers, may_move, self.is_thorough)
        self.n_probed += not verdict.is_optimum or self.polisher.n_visits > n_visits + _FEW_VISITS
        return verdict

    def _certify(self, point: Point, multipliers: Reals | None, may_move: bool, is_thorough: bool) -> Verdict:
        if self.problem.disjunctions:
            return certify_on_sides(self.polisher, point, multipliers, may_move, is_thorough)
        return certify_optimum(self.polisher, point, multipliers, may_move)

    def _keep(self, verdict: Verdict, hits: int = 1) -> tuple[Point, bool]:
        point = verdict.point
        if verdict.is_optimum:
            self.optima.add(verdict, hits)
        elif point.leans and not (self.leaning and self.leaning.cost <= point.cost):
            self.leaning = point
        return point, self._consider(verdict)

    def _consider(self, verdict: Verdict) -> bool:
        point, old = verdict.point, self.best
        if not (point.rank < old.rank or (not self.history and np.isfinite(point.x).all())):
            return False
        self.verdict = verdict
        if point.rank[0] == old.rank[0] and point.feasible:
            unit = scaling_of(self.problem).cost_unit
            improved, is_news = improves(point.cost, old.cost, unit), improves(point.cost, old.cost, unit, 1e-9)
        else:
            improved, is_news = point.feasible or point.violation < 0.9 * old.violation, True
        if improved or not self.history:
            self.history.append(Milestone(self.seconds(), point.violation, point.objective))
            logger.info("%.3f s: objective %.10g, violation %.3g", self.seconds(), point.objective, point.violation)
        if is_news:
            self.on_improvement()
        if improved and point.feasible and not verdict.is_optimum and is_far_out(self.polisher, point):
            self.n_drifts += 1
            return self.n_drifts <= _MOST_DRIFTS
        return improved

    def catch_up(self) -> bool:
        """Give the best claim that waits its verdict. Whether there was one."""
        if self.is_behind or not self.postponed:
            return False
        point, multipliers, hits = self.postponed.pop(0)
        self.record(point.x, True, multipliers, hits)
        return True

    def certify_best(self, may_move: bool) -> None:
        """At the end, for the claims that wait, and for a best point at which no solver converged."""
        self.is_behind = False
        while self.catch_up() and may_move and self.is_certified and self.polisher.clock.remaining():
            pass
        if self.best.holds and not self.is_certified:
            verdict = self._certify(self.best, None, may_move, True)
            self._keep(verdict)
            self.verdict = verdict if verdict.point is self.best else self.verdict

    def runs_away(self) -> bool:
        """Whether the best point shows the model to be unbounded. A failed test waits for a much lower cost."""
        best = self.best
        if not (best.holds and best.cost < self.last_runaway and is_far_out(self.polisher, best)) or self.is_certified:
            return False
        self.last_runaway = best.cost - 0.1 * abs(best.cost)
        return is_unbounded(self.polisher, best)
