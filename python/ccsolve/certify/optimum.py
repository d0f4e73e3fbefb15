"""Whether a point is a local optimum, and whether two optima are one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cc_core.support.memory import TooLarge
from cc_core.support.types import Reals
from ccsolve.certify.accuracy import Polisher
from ccsolve.certify.conditions import STATIONARY, Conditions
from ccsolve.certify.cuts import Cuts
from ccsolve.certify.degenerate import (
    UNDERFLOW,
    back_from_afar,
    down_the_stairs,
    down_the_valley,
    is_at_pole,
    off_the_plateau,
    zoomed,
)
from ccsolve.certify.isolated import multipliers_if_isolated
from ccsolve.certify.limits import rule_out_infinity, rule_out_poles
from ccsolve.certify.probes import AT_POLE, COARSE_RADII, FINE_RADII, GOLDEN, NoOptimum, Probes
from ccsolve.certify.unboundedness import BOTTOMLESS, has_ray, is_linear
from ccsolve.local.choice import solver_to_refine
from ccsolve.model.point import Point, judge

_ROUNDS = 8  # of going on from a lower point
_ZOOMS = 3  # rounds that may zoom in; a cost that tends to zero would gain from every one
_NOTHING = 1e-28  # of the cost's size: a gain not worth a solve, even on a cost that is smaller still
_SOLVED = 1e-9  # the first-order error, in any units, that rules out a ray of a linear program
_WEAK = 1e-8  # of the cost's size: less variation than this may be an inflection
_SAME = 1e-4  # a polish that moves the point and its cost by less leaves the optimum the same
_BARRIER_SLACK = 1e-7  # of the cost's variation: what a barrier loses by ending inside the bounds
_WARM = 1e-2  # multipliers with a larger error are no help to a solver
_SHORT_STEP = 1e-3  # a longer Newton step means a valley too narrow for the first-order test
_ON_THE_PATH = 0.03  # of a chord's length: the furthest that a path may lie from it
_PATH_STEPS = 12


@dataclass(frozen=True, eq=False)
class Verdict:
    point: Point  # polished; lower than the one submitted if that was no optimum
    is_optimum: bool = False
    error: float = math.nan  # of the first-order conditions or, if smaller, the radius at which probes confirm it
    multipliers: Reals | None = None
    is_flat: bool = False  # it may be one of a continuum
    slack: float = 0.0  # by how much the exact optimum's cost may be lower
    doubt: str = ""  # why it is not certified


class _Candidate:
    """Where a solver ended, and that point polished.

    The conditions are measured before the polish if it changes next to nothing. Where rows are degenerate the
    multipliers are huge and fit no other point, and approximate ones are all that exist (Andreani et al., 2011).
    """

    def __init__(self, polisher: Polisher, end: Point, point: Point, multipliers: Reals | None) -> None:
        self.point = point
        self.faint_ways: list[Reals] = []  # directions in which a slope may have faded
        shift = (abs(self.point.x - end.x) / (polisher.magnitudes(end.x) + polisher.typical.variables)).max()
        self.has_duals = multipliers is not None
        self.conditions = Conditions(polisher, end if self.has_duals and shift <= _SAME else self.point, multipliers)
        if abs(self.conditions.point.cost - self.point.cost) > _SAME * self.conditions.variation:
            self.conditions = Conditions(polisher, self.point, multipliers)

    def refined(self) -> "_Candidate":
        """Solved again, in the units of this point; itself if that gives nothing better."""
        polisher, conditions = self.conditions.polisher, self.conditions
        problem = polisher.problem
        task = polisher.task_at(self.point.x, conditions.scales)
        is_warm = self.has_duals and conditions.error < _WARM
        found = solver_to_refine(problem)(
            problem, replace(task, multipliers=conditions.multipliers if is_warm else None)
        )
        if not (end := judge(problem, found.x, polisher.tolerance)).feasible:
            return self
        other = _Candidate(polisher, end, polisher.polish(end), found.multipliers)
        if other.point.rank > (0, self.point.cost + _BARRIER_SLACK * conditions.variation):
            return self
        return other if other.conditions.error < conditions.error or other.point.cost < self.point.cost else self

    def _second_order(self, probes: Probes) -> tuple[Point | None, Reals | None]:
        """Return a point lower than this stationary one if there is any, and a direction in which the cost is flat."""
        conditions = self.conditions
        if conditions.is_held.all():
            return None, None
        try:
            curvature = conditions.curvature()
        except TooLarge:  # no factorisation fits, so the first order alone decides
            return None, np.zeros(conditions.n)
        is_flat = curvature.is_flat or curvature.is_negative or conditions.variation < _WEAK * conditions.ceiling
        rays: list[tuple[Reals, tuple[float, ...], bool]] = []
        if is_flat:
            radii = FINE_RADII[1:-1] if curvature.is_negative else COARSE_RADII
            rays += [(way, radii, False) for way in probes.flat_directions(curvature.weakest)]
        if conditions.problem.is_large and not curvature.is_negative:  # where each probe costs many factorisations
            rays = [ray for ray in rays if probes.lagrangian_falls(*ray[:2])]
        step = curvature.newton_step
        if abs(step).max() > _SHORT_STEP:
            self.faint_ways.append(step)
            if -conditions.residual @ step > probes.noise:
                rays.append((step, FINE_RADII[2:-1], False))
        if is_flat and (faint := conditions.faint_slopes()).any():
            rays.append((faint, FINE_RADII[2:], False))
        return next(filter(None, (probes.descent(*ray) for ray in rays)), None), curvature.weakest if is_flat else None

    def _closer_look(self, probes: Probes, flat: Reals | None, may_solve: bool, may_zoom: bool) -> Point | None:
        """Return a better point that the conditions hid."""
        conditions = self.conditions
        if is_at_pole(probes):
            raise NoOptimum(AT_POLE)
        # Along a bent valley the straight probes rise. They follow the bends of rows by themselves.
        bends = flat is not None and probes.has_risen and not conditions.is_active.any()
        is_level = flat is not None and conditions.own_sizes.max() <= UNDERFLOW * conditions.ceiling
        if lower := (is_level and off_the_plateau(probes)) or back_from_afar(probes, bends):
            return lower
        gain = conditions.hidden_gain + self.point.cost - probes.nearby.cost
        is_loose = may_zoom and gain > STATIONARY * abs(self.point.cost) + _NOTHING * conditions.ceiling
        # Differences miss the steepness of a logarithm beside its bound.
        lower = probes.onto_bounds() if is_loose or not conditions.problem.functions else None
        if lower and (is_loose or lower.cost < self.point.cost - STATIONARY * conditions.ceiling):
            return lower
        if probes.is_rough:  # no solver can do better than the probes
            return None
        if (is_loose or bends) and not may_solve:
            raise NoOptimum("it needs a further solve to confirm it")
        if may_zoom and (is_loose or bends) and (lower := zoomed(probes)):
            return lower
        return down_the_valley(probes, flat) if flat is not None and bends else None

    def _rule_out_limits(self, probes: Probes, flat: Reals | None) -> None:
        """Raise `NoOptimum` if the cost goes on falling towards a pole or towards infinity."""
        conditions = self.conditions
        if conditions.error > STATIONARY or conditions.gap > STATIONARY * conditions.ceiling:
            rule_out_poles(probes)
        if is_linear(conditions.problem):
            if conditions.error_towards_infinity() > _SOLVED and has_ray(conditions.polisher):
                raise NoOptimum("the objective improves without end along a ray")
        elif (flat is not None or self.faint_ways) and not conditions.polisher.is_boxed:
            rule_out_infinity(probes, self.faint_ways + ([] if flat is None else [flat, -flat]))

    def verdict(self, may_probe: bool, may_zoom: bool) -> Verdict:
        conditions, error = self.conditions, self.conditions.error
        probes = Probes(conditions, self.point)
        duals: Reals | None = conditions.multipliers
        # A violation buys cost at the multipliers' rate, which is steep at a cusp.
        slack = 1e-8 * conditions.variation + 10 * (conditions.gap + self.point.relative_violation * conditions.price)
        is_stationary = error <= STATIONARY and not probes.hides_a_kink()
        if is_stationary:
            lower, flat = self._second_order(probes)
        elif may_probe:
            lower = probes.any_descent()
            flat = conditions.curvature().weakest
            error = min(error, probes.radius)
            slack = slack + probes.noise
            # At a kink the rows may still have multipliers, but one gradient cannot confirm them.
            duals = duals if self.has_duals or not conditions.is_active.any() else None
            if lower and not (may_zoom or conditions.problem.functions or probes.is_rough):
                cuts = Cuts(probes, lower)  # single rays only zigzag along a kink
                cuts.descend()
                lower = cuts.centre
        else:
            return Verdict(self.point, error=error, doubt="it is not stationary, and no closer look was taken")
        is_coarse = flat is not None and (probes.is_rough or probes.is_stepped)
        if is_coarse and (below := down_the_stairs(probes)) and not (lower and lower.cost < below.cost):
            lower = below
        if lower := lower or self._closer_look(probes, flat, may_probe, may_zoom):
            return Verdict(lower)
        self._rule_out_limits(probes, flat)
        point = probes.nearby
        if not (is_stationary or is_coarse):
            cuts = Cuts(probes, point)
            is_covered = cuts.descend()
            point = cuts.centre
            if not is_covered or (abs(point.x - self.point.x) > _SHORT_STEP * probes.sizes).any():  # test it afresh
                return Verdict(point)
        return Verdict(point, True, error, duals, flat is not None, slack)


def _may_lack_slopes(polisher: Polisher) -> bool:
    """Say whether the time limit may have cut finite differences short."""
    return not (polisher.problem.functions or polisher.clock.remaining())


def certify_optimum(polisher: Polisher, point: Point, multipliers: Reals | None, may_move: bool = True) -> Verdict:
    """Judge a feasible point, with its integers fixed. If it may move, go on downhill from a false optimum."""
    problem = polisher.problem
    verdict = Verdict(polisher.polish(point))
    if verdict.point.relies_on_tolerance or verdict.point.cost == math.inf:
        return verdict
    n_free = np.count_nonzero((polisher.bounds.lower < polisher.bounds.upper) & ~problem.is_integer)
    if not (n_free and problem.has_objective):
        is_flat = n_free > np.count_nonzero(problem.row_bounds.lower == problem.row_bounds.upper)
        return Verdict(verdict.point, True, 0.0, np.zeros(problem.n_constraints), bool(is_flat))
    if multipliers is None and polisher.fill and polisher.fill.is_out_of_reach:
        return verdict  # finding the multipliers would take a factorisation
    try:
        if (exact := multipliers_if_isolated(polisher, verdict.point)) is not None:
            return Verdict(verdict.point, True, 0.0, exact)
        for k in range(_ROUNDS if may_move else 1):
            if not polisher.clock.remaining():
                raise TimeoutError
            candidate = _Candidate(polisher, point, verdict.point, multipliers)
            if may_move and candidate.conditions.error > STATIONARY:
                candidate = candidate.refined()
                verdict = Verdict(candidate.point)
            found = candidate.verdict(may_move, k < _ZOOMS)
            if found.is_optimum and _may_lack_slopes(polisher):
                raise TimeoutError
            verdict = found
            if verdict.is_optimum or verdict.doubt:
                return verdict
            if verdict.point.cost < BOTTOMLESS:
                break
            point = verdict.point
            multipliers = None
    except NoOptimum as refusal:
        return replace(verdict, point=refusal.lowest or verdict.point, doubt=refusal.doubt)
    except TimeoutError:
        return replace(verdict, doubt="the time ran out before its test was complete")
    except MemoryError:
        return replace(verdict, doubt="its test does not fit in memory")
    return replace(verdict, doubt="each test of it found a better point nearby")


def with_exact_multipliers(polisher: Polisher, verdict: Verdict) -> Verdict:
    """Correct an optimum's multipliers where a row's variables are too small for the test to have noticed an error."""
    if verdict.multipliers is None or not verdict.multipliers.size or not polisher.clock.remaining():
        return verdict
    try:
        conditions = Conditions(polisher, verdict.point, verdict.multipliers)
        is_corrected = conditions.correct_multipliers() and not _may_lack_slopes(polisher)
        return replace(verdict, multipliers=conditions.multipliers) if is_corrected else verdict
    except (MemoryError, TimeoutError):
        return verdict


def are_joined(polisher: Polisher, a: Reals, b: Reals, level: float, may_bend: bool) -> bool:
    """Say whether a feasible path at or below a level of the cost seems to lead from a to b.

    A point of their chord is moved onto the constraints and, if the path may bend, down into the valley. If
    that took it far, the search goes on with the longer half.
    """
    sizes = polisher.magnitudes(a) + polisher.magnitudes(b) + polisher.typical.variables

    def distance(first: Reals, second: Reals) -> float:
        return float(np.linalg.norm((first - second) / sizes))

    try:
        for _ in range(_PATH_STEPS if may_bend else 1):
            length, on_chord = distance(a, b), a + GOLDEN * (b - a)  # the middle could be a third optimum
            point = polisher.visit(on_chord)
            if may_bend and (0, level) < point.rank < (0, math.inf):
                point = _Candidate(polisher, point, point, None).refined().point
            if point.rank > (0, level):
                return False
            if distance(point.x, on_chord) <= _ON_THE_PATH * length:
                return True
            a, b = max((a, point.x), (point.x, b), key=lambda pair: distance(*pair))
            if distance(a, b) > 0.995 * length:
                return False
    except (MemoryError, TimeoutError):
        return True  # an optimum too few is the smaller untruth
    return False
