"""Whether a feasible point can run away while its cost keeps falling."""

import math

import numpy as np

from cc_core.support.types import Flags, Reals
from ccsolve.certify.accuracy import Polisher
from ccsolve.model.point import Point, judge

_FAR = 1e5  # times its typical size: a variable this large, or a cost this low, is worth the test
_ESCAPED = 1e30  # the further growth that counts as running away
_BOTTOMLESS = -1e150  # a cost this low will overflow first
_ROUNDING = 2e-14  # the relative violation allowed out there, where no absolute tolerance can hold
_MOST_STEPS = 60


def far_variables(polisher: Polisher, x: Reals) -> Flags:
    """Those far beyond their typical size, with no bound ahead."""
    far = abs(x) > _FAR * polisher.typical.variables
    return far & (np.where(x > 0, polisher.bounds.upper, -polisher.bounds.lower) == np.inf) if far.any() else far


def is_far_out(polisher: Polisher, point: Point) -> bool:
    typical = polisher.typical
    return bool(point.cost < -_FAR * typical.objective or (abs(point.x) > _FAR * typical.variables).any())


def _moved(polisher: Polisher, x: Reals) -> tuple[Point, bool]:
    """The nearest point on the rows, and whether they hold there."""
    x, relative = polisher.project(np.where(polisher.problem.is_integer, np.rint(x), x), _ROUNDING)
    return judge(polisher.problem, x, polisher.tolerance), relative <= _ROUNDING


def _escapes(polisher: Polisher, point: Point, moving: Flags) -> bool:
    """Stretch those variables by ever larger factors. The gains must not shrink, or their sum could be finite."""
    if point.cost < _BOTTOMLESS:  # a solver ran on until it overflowed, so step back to where there is room
        nearer = np.sign(point.x) * np.sqrt(abs(point.x) * polisher.typical.variables)
        point, holds = _moved(polisher, np.where(moving, nearer, point.x))
        if not holds:
            return False
    start, factor, last_gain = point, 2.0, 0.0
    for _ in range(_MOST_STEPS):
        further, holds = _moved(polisher, np.where(moving, point.x * factor, point.x))
        x, gain = further.x, (point.cost - further.cost) / math.log(factor)
        if holds and gain > 0 and gain >= 0.9 * last_gain:
            if further.cost < _BOTTOMLESS < 1e-20 * start.cost or (abs(x) > _ESCAPED * abs(start.x))[moving].any():
                return True
            point, last_gain, factor = further, gain, min(factor * factor, 1e4)
        elif factor < 1.01 or not polisher.clock.remaining():
            break
        else:
            factor = factor**0.25
    return False


def is_unbounded(polisher: Polisher, point: Point) -> bool:
    """Tried with the largest variables that have no bound ahead, and with those that the gradient drives."""
    problem, x = polisher.problem, point.x
    is_open = np.where(x > 0, polisher.bounds.upper, -polisher.bounds.lower) == np.inf
    sizes = abs(x) / polisher.typical.variables * is_open
    driven = (sizes > 0) & (problem.sense * problem.evaluator.gradient(x) * x < 0)
    choices = sizes > max(1.0, 1e-3 * sizes.max()), sizes > 1e3, driven
    distinct = {choice.tobytes(): choice for choice in choices if choice.any()}
    return any(_escapes(polisher, point, moving) for moving in distinct.values())
