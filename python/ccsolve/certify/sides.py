"""Whether a point of a model with disjunctions is a local optimum.

It is one if it is an optimum on every choice of the sides that it lies on. Mostly one test settles that: on the
relaxation that spans those sides (for pairs, strong stationarity; Scheel and Scholtes, 2000). Where the relaxation
falls away between two sides, they are tested apart.
"""

from dataclasses import replace

import numpy as np

from cc_core.support.types import Reals
from ccsolve.certify.accuracy import Polisher
from ccsolve.certify.optimum import Verdict, certify_optimum
from ccsolve.local import effort
from ccsolve.model.disjunctions import Sides
from ccsolve.model.point import Point, improves, judge
from ccsolve.model.problem import INFINITE
from ccsolve.presolve.lifted import lifted_of
from ccsolve.presolve.scales import scaling_of

_ROUNDS = 4  # of going on from a lower point
_MOST_CASES = 32  # tested for one point
_HASTY_EFFORT, _EVALUATIONS_A_CASE = 0.2, 1000  # while a search goes on, it may soon leave the point behind
_SAME_COST = 1e-6  # relative, as between listed optima


class _Cases:
    def __init__(self, polisher: Polisher, point: Point, multipliers: Reals | None, may_move: bool) -> None:
        self.polisher = polisher
        self.point = point
        self.may_move = may_move
        self.lifted = lifted_of(polisher.problem)
        self.z, self.bounds = self.lifted.point(point.x), self.lifted.bounds(polisher.bounds)
        self.multipliers = None if multipliers is None else multipliers[self.lifted.kept]
        self.unit = scaling_of(polisher.problem).cost_unit

    def touching(self, z: Reals) -> Sides:
        return self.lifted.touching_sides(z, self.bounds, self.polisher.tolerance)

    def test(self, sides: Sides) -> Verdict | None:
        """Test the point on the lifted model. Return None if those sides only pass near the point."""
        part = self.polisher.on_sides(sides)
        start = judge(part.problem, part.bounds.clip(self.z), part.tolerance)
        start = start if start.feasible else part.visit(self.z)
        verdict = certify_optimum(part, start, self.multipliers, self.may_move) if start.feasible else None
        self.polisher.n_visits += part.n_visits
        return verdict

    def in_model(self, found: Verdict) -> Point:
        point = judge(self.polisher.problem, found.point.x[: self.lifted.n].copy(), self.polisher.tolerance)
        return self.polisher.polish(point) if point.feasible else point

    def is_lower(self, point: Point, other: Point) -> bool:
        return improves(point.cost, other.cost, self.unit, _SAME_COST)

    def verdict(self, most_cases: int) -> Verdict:
        """Return the verdict, with a lower point if there is one."""
        disjunctions = self.lifted.disjunctions
        root = self.touching(self.z)
        cases = [root]
        passed = list[Verdict]()
        for _ in range(most_cases):
            if not (cases and self.polisher.clock.remaining()):
                break
            if (found := self.test(sides := cases.pop())) is None:
                continue
            is_lower = self.is_lower(found.point, self.point)
            if is_lower and (lower := self.in_model(found)).is_satisfied and self.is_lower(lower, self.point):
                return Verdict(lower)
            if found.is_optimum and not is_lower:
                passed.append(found)
            elif sides.are_open.any():
                excesses = disjunctions.excesses(found.point.x.clip(-INFINITE, INFINITE), self.lifted.units)
                gaps = disjunctions.nearest(disjunctions.distances(excesses))[1]
                cases += disjunctions.split(sides, int(np.where(sides.are_open, gaps, -1).argmax()), excesses)
                if sides is root and root.are_open.sum() > 1:  # first the likeliest way down
                    bounds = disjunctions.narrowed(self.bounds, root)
                    cases.append(self.lifted.nearest_sides(found.point.x, bounds, self.polisher.tolerance))
            elif not self.is_lower(self.point, found.point):
                return Verdict(self.point, error=found.error, doubt=found.doubt)
        if cases or not passed:
            return Verdict(self.point, doubt="not every choice of the sides that meet there could be tested")
        return self.concluded(passed, root)

    def concluded(self, passed: list[Verdict], root: Sides) -> Verdict:
        """Report the point that the test refined, unless it has come onto further sides."""
        best = min(passed, key=lambda verdict: verdict.point.cost)
        point = self.in_model(best)
        sides = self.touching(best.point.x)
        is_covered = (sides.first >= root.first).all() and (sides.last <= root.last).all()
        return replace(
            best,
            point=point if is_covered and point.rank <= self.point.rank else self.point,
            error=max(verdict.error for verdict in passed),
            multipliers=self.lifted.multipliers(best.point.x, best.multipliers, self.polisher.bounds),
            is_flat=any(verdict.is_flat for verdict in passed),
        )


def certify_on_sides(
    polisher: Polisher, point: Point, multipliers: Reals | None, may_move: bool = True, is_thorough: bool = True
) -> Verdict:
    """Certify a point as `certify_optimum` does. Unless it is thorough, it tests only as many cases as are cheap."""
    cheap = _HASTY_EFFORT / (_EVALUATIONS_A_CASE * effort.of_evaluation(polisher.problem))
    most_cases = 1 if not may_move else _MOST_CASES if is_thorough else int(np.clip(cheap, 2, _MOST_CASES))
    verdict = Verdict(polisher.polish(point))
    for _ in range(_ROUNDS if may_move else 1):
        if (point := verdict.point).relies_on_tolerance or point.cost == np.inf:
            break
        try:
            verdict = _Cases(polisher, point, multipliers, may_move).verdict(most_cases)
            multipliers = None
        except (MemoryError, TimeoutError):
            break
        if verdict.is_optimum or verdict.point is point:
            break
    return verdict
