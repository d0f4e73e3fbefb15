"""Closer looks at a point whose conditions hold but prove little. Each returns a better point, or None.

The conditions measure a slope against the steepest curvature, and a variable near zero against its typical size.
That hides a valley's floor, an optimum far smaller than expected, a plateau, and a slope that fades to infinity.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from cc_core.support.types import Flags, Reals
from ccsolve.certify.accuracy import Polisher, finite_or_zero
from ccsolve.certify.conditions import spread
from ccsolve.certify.probes import AT_INFINITY, FINE_RADII, NoOptimum, Probes
from ccsolve.certify.unboundedness import far_variables
from ccsolve.local.choice import solver_to_refine
from ccsolve.model.point import Point
from ccsolve.model.problem import sums_by
from ccsolve.presolve.scales import Scales, powers_of_two

_VALLEY_STEP = 0.25  # of the leading variable's size
_NOISE = 1e-9  # of a direction's largest component
_BISECTIONS = 40  # in search of a plateau's edge
_BACK = 1e-4  # of the way out: where a slope that has faded still shows
_OUT_OF_RANGE = 1e55  # no unit is this large, so no solver can work out there
_POLE = 1e6  # times its typical size: a cost this low may be a pole's
_STENCIL_RADII = 1e-3, 1e-2, 1e-1
_LARGEST_STENCIL = 40  # variables; it has a point for each pair of them
UNDERFLOW = 1e-100  # of the cost's size: only a function that is dying away changes so little


def _solved_in_own_units(polisher: Polisher, x: Reals, held: Flags | None = None) -> Point:
    """Solve again with every size taken from x alone, with no floor."""
    problem, evaluator = polisher.problem, polisher.problem.evaluator
    changes = abs(finite_or_zero(evaluator.jacobian(x) * x[problem.pattern[1]]))
    rows = abs(evaluator.constraints(x)) + sums_by(problem.entry_rows, changes, problem.n_constraints)
    objective = abs(evaluator.objective(x)) + abs(finite_or_zero(evaluator.gradient(x) * x)).sum()
    units = polisher.own_units_at(x)
    task = polisher.task_at(x, Scales(units, powers_of_two(rows), float(powers_of_two(np.array(objective)))))
    task = task if held is None else replace(task, bounds=task.bounds.fixing(held, x))
    return polisher.visit(solver_to_refine(problem)(problem, task).x)


def zoomed(probes: Probes) -> Point | None:
    """Solve again, as if nothing were near zero."""
    found = _solved_in_own_units(probes.polisher, probes.point.x)
    return found if probes.is_accurate(found) and found.cost < probes.point.cost - probes.rounding else None


def down_the_valley(probes: Probes, direction: Reals) -> Point | None:
    """Move one variable and solve for the rest, since a straight ray climbs the wall of a valley that bends."""
    polisher = probes.polisher
    x = probes.point.x
    lead = abs(direction).argmax()
    if not direction[lead] or np.count_nonzero(probes.conditions.is_free) < 2:
        return None
    direction = np.where(abs(direction) > _NOISE * abs(direction[lead]), direction, 0.0)  # or it would set a unit
    step = _VALLEY_STEP * direction / direction[lead] * probes.conditions.units
    steps = [step, -step]
    if 0 < abs(x[lead]) < abs(step[lead]):  # it may be small in earnest, and not a zero
        steps += [share * x[lead] / step[lead] * step for share in (-_VALLEY_STEP, _VALLEY_STEP)]
    for moved in (x + step for step in steps):
        if (moved := polisher.bounds.clip(moved))[lead] != x[lead]:
            found = _solved_in_own_units(polisher, moved, np.arange(len(x)) == lead)
            if probes.is_lower(found):
                return found
    return None


def off_the_plateau(probes: Probes) -> Point | None:
    """Where every derivative is zero, bisect towards the start to see how the level ground ends."""
    polisher, point = probes.polisher, probes.point
    on = point.x
    off = np.where(probes.conditions.is_free, polisher.bounds.clip(polisher.problem.x0), point.x)
    for k in range(_BISECTIONS):
        x = (on + off) / 2 if k else off
        found = probes.visit(x)
        change = abs(found.cost - point.cost) if found.feasible else math.inf
        if 0 < change < UNDERFLOW * probes.conditions.ceiling:
            raise NoOptimum(AT_INFINITY)
        if probes.is_lower(found):
            return found
        if not k and change in (0, math.inf):
            break
        on, off = (on, x) if change else (x, off)
    return None


def down_the_stairs(probes: Probes) -> Point | None:
    """Where noise or steps hide the slopes, fit a quadratic to wide differences in every direction, and follow it."""
    conditions, x = probes.conditions, probes.point.x
    if conditions.problem.functions and conditions.n > _LARGEST_STENCIL:  # the graph's zero slopes are exact
        return None
    met = [probes.point]

    def rise(step: Reals) -> float:
        met.append(probes.visit(x + step))
        return met[-1].cost - probes.point.cost if probes.is_accurate(met[-1]) else 0.0

    for radius in _STENCIL_RADII:
        axes = np.diag(radius * probes.sizes)[conditions.is_free]
        rises = np.array([[rise(axis), rise(-axis)] for axis in axes])
        axes, (up, down) = axes[rises.any(axis=1)], rises[rises.any(axis=1)].T
        if len(axes) > _LARGEST_STENCIL:
            raise NoOptimum("noise or steps hide its slopes, and it has too many variables to test in every direction")
        hessian = np.diag(up + down)
        for i, j in itertools.combinations(range(len(axes)), 2):
            hessian[i, j] = hessian[j, i] = (
                rise(axes[i] + axes[j]) + rise(-axes[i] - axes[j]) - hessian[i, i] - hessian[j, j]
            ) / 2
        if hessian.any():
            values, vectors = np.linalg.eigh(hessian)
            newton = vectors @ (vectors.T @ (down - up) / 2 / np.maximum(abs(values), 1e-6 * abs(values).max()))
            for direction, share in itertools.product([newton, vectors[:, 0], -vectors[:, 0]], [1.0, 0.3, 0.1]):
                rise(share * direction @ axes)
    return min(filter(probes.is_lower, met), key=lambda point: point.cost, default=None)


def is_at_pole(probes: Probes) -> bool:
    """Say whether a huge cost is gone at the least radius, as when the probes step over a division by zero."""
    point, conditions = probes.point, probes.conditions
    if point.cost >= -_POLE * probes.polisher.typical.objective:
        return False
    beside = probes.visit(point.x + FINE_RADII[0] * probes.sizes * spread(conditions.n) * ~conditions.is_held)
    return beside.feasible and point.cost / 2 < beside.cost < math.inf


def back_from_afar(probes: Probes, bends: bool) -> Point | None:
    """Variables that are far out must either meet a rise further out, or be as good at an ordinary size."""
    polisher, point = probes.polisher, probes.point
    if not (far := far_variables(polisher, point.x) & probes.conditions.is_free).any():
        return None
    near = probes.visit(np.where(far, np.sign(point.x) * polisher.typical.variables, point.x))
    has_returned = not (far_variables(polisher, near.x) & far).any()
    if has_returned and probes.is_accurate(near) and near.cost <= point.cost + probes.rounding:
        return near
    if bends and polisher.problem.functions:  # sizes are known, and out here no solver can follow a valley
        raise NoOptimum(AT_INFINITY)
    if abs(point.x[far]).max() > _OUT_OF_RANGE:
        raise NoOptimum(AT_INFINITY)
    lead = np.arange(len(far)) == (abs(point.x) / polisher.typical.variables * far).argmax()

    def stretched(factor: float) -> Point | None:
        x = polisher.bounds.clip(np.where(far, factor * point.x, point.x))
        found = _solved_in_own_units(polisher, x, lead)
        return found if found.is_satisfied and np.allclose(found.x[lead], x[lead], rtol=0.25, atol=0) else None

    if not (further := stretched(2.0)) or further.cost > point.cost + probes.noise:
        return None
    if probes.is_lower(further):
        return further
    # Most of a fading slope's fall is near the origin, unlike that of a ramp which ends out here.
    nearer = stretched(_BACK)
    if nearer and probes.rounding < nearer.cost - point.cost < (near.cost - point.cost) / 2:
        raise NoOptimum(AT_INFINITY)
    return None
