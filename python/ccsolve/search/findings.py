"""What a search has found. Every point enters here, and is polished and certified before anyone sees it."""

import bisect
import logging
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.certify.accuracy import Polisher
from ccsolve.certify.infeasibility import Proof
from ccsolve.certify.kinks import certify
from ccsolve.certify.optimum import Verdict, with_exact_multipliers
from ccsolve.certify.unboundedness import is_far_out, is_unbounded
from ccsolve.model.point import Point, improves, judge
from ccsolve.presolve.scales import scaling_of
from ccsolve.results.optima import Optima
from ccsolve.results.result import Milestone, Result
from ccsolve.search.budget import Budget
from ccsolve.starts.box import origin

logger = logging.getLogger("ccsolve")
_MOST_DRIFTS = 20  # improvements far out that count as progress; a model with no optimum has no end of them
_NEWS = 1e-9  # a relative gain this small is no progress, but the callback and the checkpoint still hear of it
_LESS_VIOLATED = 0.9  # the factor by which a violation must fall to count as progress
_MUCH_LOWER = 0.1  # of the cost: the fall after which a failed test for unboundedness is tried again
# Solving again and probing can cost several launches, so of the lesser optima only the first few and a share get them.
_FIRST_PROBED = 4
_PROBED_SHARE = 0.05
_NEAR_ZERO = 0.1  # of the cost's unit, the least divisor of a gap: SCIP's tolerance on a few rows is then below 1e-4
_FREE_PROBES = 4  # a verdict that takes no more is not counted


class _Claim(NamedTuple):
    """A point at which a solver says that it converged."""

    point: Point
    multipliers: Reals | None
    hits: int


class Findings:
    """The best point, the optima, a proof of infeasibility and notes for the user. Only its own methods write it."""

    def __init__(self, polisher: Polisher, budget: Budget) -> None:
        self.polisher = polisher
        self.problem = polisher.problem
        self.budget = budget
        self.verdict = Verdict(Point(origin(polisher.bounds), math.inf, math.nan, math.inf, False))  # on the best point
        self.optima = Optima(polisher, budget.settings.max_optima)
        self.history: list[Milestone] = []
        self.proof: Proof | None = None
        self.notes: list[str] = []
        self._bound = -math.inf  # SCIP's, on the cost
        self.passed_over: Point | None = None  # the cheapest point that is feasible only by the tolerance
        self._listener: Callable[[], None] | None = None
        self._postponed: list[_Claim] = []  # the best first
        self._may_postpone = True
        self._is_thorough = False  # whether every claim gets solves and probes
        self._n_claims = self._n_probed = self._n_drifts = 0
        self._next_runaway = math.inf  # the cost below which unboundedness is tested again

    @property
    def best(self) -> Point:
        return self.verdict.point

    @property
    def is_certified(self) -> bool:
        return self.optima.covers(self.best)

    @property
    def is_behind(self) -> bool:
        """Say whether new optima must wait for their verdicts."""
        return self._may_postpone and self.budget.is_certifying_overspent

    @property
    def is_bound_contradicted(self) -> bool:
        """Whether the best point is better than SCIP says that any can be."""
        if not (self.best.is_satisfied and self._bound > self.best.cost):
            return False
        return improves(self.best.cost, self._bound, scaling_of(self.problem).cost_unit)

    @property
    def bound(self) -> float:
        """The cost that no feasible point beats, or NaN if none is known."""
        if self.is_bound_contradicted or not math.isfinite(self._bound):
            return math.nan
        return min(self._bound, self.best.cost) if self.best.feasible else self._bound

    @property
    def gap(self) -> float:
        """The distance from the best point to the bound, over the larger of the two in size."""
        cost, bound = self.best.cost, self.bound
        if not self.best.is_satisfied or not math.isfinite(cost - bound):
            return math.nan
        return float((cost - bound) / max(abs(cost), abs(bound), _NEAR_ZERO * scaling_of(self.problem).cost_unit))

    def record_bound(self, bound: float) -> None:
        self._bound = bound

    def listen(self, listener: Callable[[], None] | None) -> None:
        """Call `listener` at each new best point."""
        self._listener = listener

    def announce(self) -> None:
        """Tell the listener that the list of optima has changed."""
        if self._listener:
            self._listener()

    def list_in(self, optima: Optima) -> None:
        """Keep the optima in this store, and give every claim its full verdict at once. It is for a new search."""
        self.optima = optima
        self._may_postpone = False
        self._is_thorough = True

    def note(self, sentence: str) -> None:
        """Add a sentence to the result's message."""
        if sentence and sentence not in self.notes:
            self.notes.append(sentence)
            logger.info("%s", sentence)

    def record_proof(self, proof: Proof | None) -> None:
        self.proof = self.proof or proof

    def record(
        self, x: Reals, converged: bool = False, multipliers: Reals | None = None, hits: int = 1
    ) -> tuple[Point, bool]:
        """Judge x. Return the point as it is kept, and whether it beats the best. `converged` is a mere claim."""
        point = judge(self.problem, x, self.polisher.tolerance)
        if not point.feasible and (point.cost < self.best.cost or not self.best.feasible):
            point = self.polisher.mend_near_miss(point)
            converged = converged or self.problem.has_objective  # the miss may be all that kept it from converging
        if not point.feasible:
            return point, self._consider(Verdict(point))
        if converged and point.cost < math.inf:
            self._n_claims += 1
            known = self.optima.find(point)
            if known and (known.verdict.multipliers is not None or multipliers is None):
                known.hits += hits
                return known.verdict.point, False
            if self.optima.has_room(point.cost) and self.is_behind:
                bisect.insort(self._postponed, _Claim(point, multipliers, hits), key=lambda claim: claim.point.cost)
                del self._postponed[self.optima.capacity :]
            elif self.optima.has_room(point.cost):
                return self._keep(self._certify_claim(point, multipliers), hits)
        if point.rank < self.best.rank:
            return self._keep(Verdict(self.polisher.polish(point)))
        return point, False

    def restore(self, saved: Result) -> None:
        """Certify a saved result's points again. No budget applies, so that none of its optima is lost."""
        self.polisher.clock = Clock()
        was_thorough = self._is_thorough
        self._is_thorough = True
        for optimum in self.optima.take_over(saved.optima):
            fits = optimum.multipliers is not None and len(optimum.multipliers) == self.problem.n_constraints
            self.record(optimum.x, optimum.converged, optimum.multipliers if fits else None, optimum.hits)
        self.record(saved.x)
        self.polisher.clock = self.budget.certifying_clock
        self._is_thorough = was_thorough

    def catch_up(self) -> bool:
        """Give the best postponed claim its verdict, and say whether there was one."""
        if not self._postponed or self.is_behind:
            return False
        point, multipliers, hits = self._postponed.pop(0)
        self.record(point.x, True, multipliers, hits)
        return True

    def certify_best(self, may_move: bool) -> None:
        """End a search: give verdicts to the postponed claims, and to a best point at which no solver converged."""
        self._may_postpone = False
        while self.catch_up() and may_move and self.is_certified and self.polisher.clock.remaining():
            pass
        if self.best.is_satisfied and not self.is_certified:
            verdict = certify(self.polisher, self.best, None, may_move, True)
            self._keep(verdict)
            self.verdict = verdict if verdict.point is self.best else self.verdict
        if self.is_certified and self.optima.entries and not self.problem.disjunctions:
            entry = self.optima.entries[0]
            entry.verdict = with_exact_multipliers(self.polisher, entry.verdict)

    def shows_unboundedness(self) -> bool:
        """Say whether the best point shows the model to be unbounded."""
        best = self.best
        if best.is_satisfied and self.polisher.has_ray:
            return True
        is_suspect = best.is_satisfied and best.cost < self._next_runaway and is_far_out(self.polisher, best)
        if not is_suspect or self.is_certified:
            return False
        self._next_runaway = best.cost - _MUCH_LOWER * abs(best.cost)
        return is_unbounded(self.polisher, best)

    def _certify_claim(self, point: Point, multipliers: Reals | None) -> Verdict:
        is_due = self._n_probed <= _FIRST_PROBED + _PROBED_SHARE * self._n_claims
        may_move = is_due or self._is_thorough or point.rank < self.best.rank
        n_visits = self.polisher.n_visits
        verdict = certify(self.polisher, point, multipliers, may_move, self._is_thorough)
        self._n_probed += not verdict.is_optimum or self.polisher.n_visits > n_visits + _FREE_PROBES
        return verdict

    def _keep(self, verdict: Verdict, hits: int = 1) -> tuple[Point, bool]:
        point = verdict.point
        if verdict.is_optimum:
            self.optima.add(verdict, hits)
        elif point.relies_on_tolerance and not (self.passed_over and self.passed_over.cost <= point.cost):
            self.passed_over = point
        return point, self._consider(verdict)

    def _consider(self, verdict: Verdict) -> bool:
        """Make the verdict's point the best if it is, and say whether that is progress."""
        point, old = verdict.point, self.best
        if not (point.rank < old.rank or (not self.history and np.isfinite(point.x).all())):
            return False
        self.verdict = verdict
        if point.rank[0] == old.rank[0] and point.feasible:
            unit = scaling_of(self.problem).cost_unit
            improved = improves(point.cost, old.cost, unit)
            is_news = improves(point.cost, old.cost, unit, _NEWS)
        else:
            improved = point.feasible or point.violation < _LESS_VIOLATED * old.violation
            is_news = True
        if improved or not self.history:
            seconds = self.budget.seconds
            self.history.append(Milestone(seconds, point.violation, point.objective))
            logger.info("%.3f s: objective %.10g, violation %.3g", seconds, point.objective, point.violation)
        if is_news and self._listener:
            self._listener()
        if improved and old.feasible and not verdict.is_optimum and is_far_out(self.polisher, point):
            self._n_drifts += 1
            return self._n_drifts <= _MOST_DRIFTS
        return improved
