"""Points that are only the last numbers before a limit: a pole, or an infimum at infinity.

Both tests ask whether a sequence settles. Towards a true minimum the gains, or the steps, shrink geometrically.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cc_core.support.types import Reals
from ccsolve.certify.conditions import spread
from ccsolve.certify.probes import AT_INFINITY, AT_POLE, FINE_RADII, NoOptimum, Probes
from ccsolve.model.problem import Problem

_POLE_RADII = 10.0 ** np.arange(-15, -3)
_UNSETTLED = 0.5  # of a gain or a step: if the next one is larger than this, they do not shrink
_LEAST_GAIN = 1e-10  # of the cost's size
_LEVELS = 1e5, 1e3, 1e1  # times the noise: the heights above the point at which a fading slope is located
_COARSER = 1.0, 1e3, 1e6  # factors on those heights, for a cost whose terms cancel and leave it in steps
_LEAST_NOISE = 1e-15  # of the cost's size
_AHEAD, _FAR_AHEAD = 3.0, 1e4  # radii at which a ray must still be level, and still be open
_NEGLIGIBLE = 1e-4  # of the cost's size, or of a direction's largest component
_BISECTIONS = 60
_MOST_AXES = 12


def _towards_the_edge(problem: Problem, inside: Reals, beyond: Reals) -> Reals:
    """Find the last point between two at which the model is defined. It is the first if both are."""
    if np.isfinite(problem.original_values(beyond)).all():
        return inside
    for _ in range(_BISECTIONS):
        middle = (inside + beyond) / 2
        inside, beyond = (middle, beyond) if np.isfinite(problem.original_values(middle)).all() else (inside, middle)
    return inside


def rule_out_poles(probes: Probes) -> None:
    """Raise `NoOptimum` if the cost or a row changes as much over tiny radii as over radii a hundred times larger."""
    conditions = probes.conditions
    x = probes.point.x
    bounds = probes.polisher.bounds
    problem = conditions.problem
    # On a bound at which it is defined a logarithm has its minimum, however steep it is there.
    sizes = probes.sizes * (conditions.is_free & (bounds.lower < x) & (x < bounds.upper))
    uphill = conditions.gradient / (abs(conditions.gradient).max() or 1.0)
    least = np.append(_NEGLIGIBLE * probes.polisher.typical.rows, _LEAST_GAIN * conditions.ceiling)
    x = _towards_the_edge(problem, x, bounds.clip(x - FINE_RADII[1] * uphill * sizes))
    for direction in uphill, -uphill, spread(len(x)), -spread(len(x)):
        values = problem.evaluator.values(bounds.clip(x + np.outer(_POLE_RADII, direction * sizes)))
        values[:, -1] *= problem.sense
        values[:, :-1] *= np.sign(values[-1, :-1] - values[-3, :-1])  # a row may run off either way
        gains = values[2:] - values[:-2]
        rises = sliding_window_view(np.diff(values, axis=0) > 0, 6, axis=0).all(axis=2)  # which noise does not
        first = gains[:-4]
        second = gains[2:-2]
        third = gains[4:]
        if (rises & (first > _UNSETTLED * second) & (second > _UNSETTLED * third) & (first > least)).any():
            raise NoOptimum(AT_POLE)


def _open_rays(probes: Probes, hints: list[Reals]) -> Iterator[Reals]:
    """Yield steps to radius 1 along which the cost may have faded, and which no bound ends."""
    conditions = probes.conditions
    x = probes.point.x
    bounds = probes.polisher.bounds
    outward = x / conditions.all_units * (conditions.own_sizes < _NEGLIGIBLE * conditions.ceiling) * ~conditions.is_held
    axes = np.flatnonzero(outward * (np.where(x > 0, bounds.upper, -bounds.lower) == np.inf))[:_MOST_AXES]
    for direction in *hints, outward, *(outward * (np.arange(len(x)) == j) for j in axes if len(axes) > 1):
        is_open = np.where(direction > 0, bounds.upper, -bounds.lower) == np.inf
        if (step := probes.step(direction * is_open * (abs(direction) > 1e-9 * abs(direction).max()))).any():
            yield step


def _has_faded(probes: Probes, step: Reals) -> bool:
    """Say whether the cost is level ahead, and came down to that level without ever reaching it, unlike a hinge."""
    x = probes.point.x
    noise = max(probes.noise, _LEAST_NOISE * probes.conditions.ceiling)
    if probes.conditions.problem.is_large:  # each probe costs many factorisations, so the Lagrangian must fade first
        change, rise_behind = probes.lagrangian_changes(step / probes.conditions.all_units, (_AHEAD, -1.0))
        if rise_behind < max(abs(change), noise * _LEVELS[0]):
            return False

    def height(radius: float) -> float:
        found = probes.visit(x + radius * step)
        return found.cost - probes.point.cost if probes.is_accurate(found) else math.inf

    def crossing(level: float, behind: float) -> float:
        ahead = _AHEAD
        for _ in range(_BISECTIONS):
            radius = (behind + ahead) / 2
            if level / 1.5 < (found := height(radius)) < 1.5 * level:
                return radius
            behind, ahead = (radius, ahead) if found > level else (behind, radius)
        return math.nan

    # A direction from differences is less exact, so it may climb the valley's wall a little.
    levels = noise * np.outer(_COARSER, _LEVELS)
    if (rise_ahead := height(_AHEAD)) > levels[0 if probes.conditions.problem.functions else -1, 1]:
        return False
    for high, middle, low in levels[levels[:, 1] >= rise_ahead]:
        if height(-1.0) < high:
            break
        first = crossing(high, -1.0)
        second = math.nan if math.isnan(first) else crossing(middle, first)
        if first < second and (third := height(second + _UNSETTLED * (second - first))) > 0:
            is_open = (abs(probes.visit(x + _FAR_AHEAD * step).x - x) > 0.1 * _FAR_AHEAD * probes.sizes).any()
            return bool(low < third < middle and is_open)
    return False


def rule_out_infinity(probes: Probes, hints: list[Reals]) -> None:
    """Raise `NoOptimum` if a slope has only sunk below rounding. `hints` are directions in which that may be so."""
    degrees = probes.conditions.problem.degrees
    if degrees[-1] <= 2 and (degrees[:-1] == 1).all():  # a quadratic program attains its infimum (Frank and Wolfe)
        return
    if any(_has_faded(probes, step) for step in _open_rays(probes, hints)):
        raise NoOptimum(AT_INFINITY)
