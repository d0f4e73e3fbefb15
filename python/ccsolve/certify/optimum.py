"""Whether a point is a local optimum, and whether two optima are one."""

import math
from dataclasses import dataclass

import numpy as np

from cc_core.support.memory import TooLarge
from cc_core.support.types import Reals
from ccsolve.certify.accuracy import Polisher
from ccsolve.certify.conditions import STATIONARY, Conditions
from ccsolve.certify.probes import COARSE_RADII, FINE_RADII, Probes
from ccsolve.local.choice import solver_to_refine
from ccsolve.model.point import Point, judge

_ROUNDS = 6  # of going on from a lower point
_SAME = 1e-4  # a polish that moves the point and its cost by less leaves the optimum the same
_BARRIER_SLACK = 1e-7  # of the cost's variation: what a barrier loses by ending inside the bounds
_SHORT_STEP = 1e-3  # a longer Newton step means a valley too narrow for the first-order test
_GOLDEN = 0.381966  # where a chord is tested; in a periodic model its middle could be a third optimum
_ON_THE_PATH = 0.03  # of a chord's length: the furthest that a path may lie from it
_PATH_STEPS = 8


@dataclass(frozen=True, eq=False)
class Verdict:
    point: Point  # polished; lower than the one submitted if that was no optimum
    is_optimum: bool = False
    error: float = math.nan  # of the first-order conditions or, if smaller, the radius at which probes confirm it
    multipliers: Reals | None = None
    is_flat: bool = False  # it may be one of a continuum
    slack: float = 0.0  # by how much the exact optimum's cost may be lower


class _Candidate:
    """Where a solver ended, and that point polished.

    The conditions are measured before the polish if it changes next to nothing. Where rows are degenerate the
    multipliers are huge and fit no other point, and approximate ones are all that exist (Andreani et al., 2011).
    """

    def __init__(self, polisher: Polisher, end: Point, point: Point, multipliers: Reals | None) -> None:
        self.point = point
        shift = (abs(self.point.x - end.x) / (abs(end.x) + polisher.typical.variables)).max()
        self.has_duals = multipliers is not None
        self.conditions = Conditions(polisher, end if self.has_duals and shift <= _SAME else self.point, multipliers)
        if abs(self.conditions.point.cost - self.point.cost) > _SAME * self.conditions.variation:
            self.conditions = Conditions(polisher, self.point, multipliers)

    def refined(self) -> "_Candidate":
        """Solved again, in the units of this point; itself if that gives nothing better."""
        polisher, conditions = self.conditions.polisher, self.conditions
        problem = polisher.problem
        found = solver_to_refine(problem)(problem, polisher.task_at(self.point.x, conditions.scales))
        if not (end := judge(problem, found.x, polisher.tolerance)).feasible:
            return self
        other = _Candidate(polisher, end, polisher.polish(end), found.multipliers)
        if other.point.rank > (0, self.point.cost + _BARRIER_SLACK * conditions.variation):
            return self
        return other if other.conditions.error < conditions.error or other.point.cost < self.point.cost else self

    def second_order(self) -> tuple[Point | None, bool]:
        """At a stationary point: a lower one if there is any, and whether the cost is flat in some direction."""
        conditions = self.conditions
        if conditions.is_held.all():
            return None, False
        try:
            curvature, probes = conditions.curvature(), Probes(conditions, self.point)
        except TooLarge:  # no factorisation fits, so the first order alone decides
            return None, True
        rays: list[tuple[Reals, tuple[float, ...]]] = []
        if curvature.is_negative or curvature.is_flat:
            radii = FINE_RADII[1:-1] if curvature.is_negative else COARSE_RADII
            rays += [(curvature.weakest, radii), (-curvature.weakest, radii)]
        step = curvature.newton_step
        if abs(step).max() > _SHORT_STEP and -conditions.residual @ step > probes.noise:
            rays.append((step, FINE_RADII[2:-1]))
        return next(filter(None, (probes.descent(*ray) for ray in rays)), None), curvature.is_flat

    def verdict(self, may_probe: bool) -> Verdict:
        conditions, error = self.conditions, self.conditions.error
        slack = 1e-8 * conditions.variation + 10 * conditions.gap
        if error <= STATIONARY:
            lower, is_flat = self.second_order()
            return Verdict(lower) if lower else Verdict(self.point, True, error, conditions.multipliers, is_flat, slack)
        if not may_probe:
            return Verdict(self.point, error=error)
        probes = Probes(conditions, self.point)
        if lower := probes.any_descent():
            return Verdict(lower)
        # At a kink the rows may still have multipliers, but one gradient cannot confirm them.
        duals = conditions.multipliers if self.has_duals or not conditions.is_active.any() else None
        return Verdict(self.point, True, min(error, probes.radius), duals, True, slack + probes.noise)


def certify_optimum(polisher: Polisher, point: Point, multipliers: Reals | None, may_move: bool = True) -> Verdict:
    """The verdict on a feasible point, with its integers held. If it may move, it goes on downhill from a false one."""
    problem, verdict = polisher.problem, Verdict(polisher.polish(point))
    if verdict.point.leans or verdict.point.cost == math.inf:
        return verdict
    n_free = np.count_nonzero((polisher.bounds.lower < polisher.bounds.upper) & ~problem.is_integer)
    if not (n_free and problem.has_objective):
        is_flat = n_free > np.count_nonzero(problem.row_bounds.lower == problem.row_bounds.upper)
        return Verdict(verdict.point, True, 0.0, np.zeros(problem.n_constraints), bool(is_flat))
    try:
        for _ in range(_ROUNDS if may_move else 1):
            if verdict.is_optimum or not polisher.clock.remaining():
                break
            candidate = _Candidate(polisher, point, verdict.point, multipliers)
            if may_move and candidate.conditions.error > STATIONARY:
                candidate = candidate.refined()
                verdict = Verdict(candidate.point)
            verdict = candidate.verdict(may_move)
            point, multipliers = verdict.point, None
    except (MemoryError, TimeoutError):
        pass
    return verdict


def are_joined(polisher: Polisher, a: Reals, b: Reals, level: float, may_bend: bool) -> bool:
    """Whether a feasible path at or below a level of the cost seems to lead from a to b.

    A point of their chord is moved onto the constraints and, if the path may bend, down into the valley. If
    that took it far, the search goes on with the longer half.
    """
    sizes = abs(a) + abs(b) + polisher.typical.variables

    def distance(first: Reals, second: Reals) -> float:
        return float((abs(first - second) / sizes).max())

    try:
        for _ in range(_PATH_STEPS if may_bend else 1):
            length, on_chord = distance(a, b), a + _GOLDEN * (b - a)
            point = polisher.visit(on_chord)
            if may_bend and (0, level) < point.rank < (0, math.inf):
                point = _Candidate(polisher, point, point, None).refined().point
            if point.rank > (0, level):
                return False
            if distance(point.x, on_chord) <= _ON_THE_PATH * length:
                return True
            a, b = max((a, point.x), (point.x, b), key=lambda pair: distance(*pair))
            if distance(a, b) > 0.97 * length:
                return False
    except (MemoryError, TimeoutError):
        return True  # an optimum too few is the smaller untruth
    return False
