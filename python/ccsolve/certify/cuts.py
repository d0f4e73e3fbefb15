"""Evidence in every direction at a point that is not stationary: a kink, or a point whose rows have no multipliers.

Tangents of the cost and the rows are sampled nearby, and a linear program finds the most that they all allow the
cost to fall. Its step is tried next, as in a bundle method with a trust region (Schramm and Zowe, 1992). The point
passes once next to nothing is left to gain, which means that zero is in the hull of the sampled gradients.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.certify.accuracy import POLISHED
from ccsolve.certify.conditions import spread
from ccsolve.certify.limits import rule_out_infinity
from ccsolve.certify.probes import AT_INFINITY, NoOptimum, Probes
from ccsolve.model.point import Point
from ccsolve.model.problem import row_numbers, sums_by
from ccsolve.support.highs import Highs

_FIRST_RADIUS = 1e-2
_LEAST_RADIUS = 1e-7
_STEP = 1e-7  # of differences; far shorter than a solver's, so that they seldom straddle a kink
_CLEAR = 1e4  # times a function's noise: the change that such a step should make
_SHIFTS = 0, 30, 300, 300, 3000, 3000  # in such steps: where slopes are taken, until they are those of one piece
_STRAIGHT = 1e-3  # of the largest change: the most by which the changes on two sides of a smooth point differ
_CONCAVE = 10  # a tangent that passes above its function is moved below it, by this multiple of the excess
_GAIN_OF_COST, _GAIN_OF_SLOPE = 1e-6, 1e-8  # the shares of each that count as nothing to gain
_STEEPEST = 1e9  # relative; HiGHS refuses huge entries
_CUTS_A_VARIABLE = 30
_MOST_CUTS = 400
_STRETCHES = 1, 4  # of the last step
_FEW_CUTS = 20  # on many variables with degenerate rows, where a solver goes downhill much sooner
_ENOUGH = 0.1  # of the predicted gain: what a step must achieve to become the centre
_NEAR_GAINS = 3  # a tangent that misses the centre by fewer predicted gains than this is active near it
_MOST_EVALUATIONS = 20_000  # for differences
_MOST_ENTRIES = 200_000  # of all the tangents
_TIGHT: dict[str, Any] = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}


def sparse_rows(data: Reals, lengths: Any, indices: Any, n_columns: int) -> Any:
    """Make a CSR matrix for HiGHS without loading SciPy."""
    indptr = np.r_[0, np.cumsum(lengths)].astype(np.int32)
    return SimpleNamespace(data=data, indices=indices.astype(np.int32), indptr=indptr, shape=(len(lengths), n_columns))


def _margins(shortfalls: Reals) -> Reals:
    """Say how far below its function each tangent is placed at the centre."""
    return np.maximum(shortfalls, -_CONCAVE * shortfalls)


class _Tangents(NamedTuple):
    """Those of the rows and, last, the cost at one point. Each function is divided by its size."""

    x: Reals
    values: Reals
    slopes: Reals


class Cuts:
    """The tangents sampled so far, and the lowest point met, which is their `centre`."""

    def __init__(self, probes: Probes, centre: Point) -> None:
        conditions = probes.conditions
        self.probes = probes
        self.problem = conditions.problem
        self.centre = centre
        self.sizes = probes.sizes * conditions.is_free
        self.bounds = Bounds(*(side.copy() for side in probes.polisher.bounds))
        self.rows, self.columns = row_numbers(self.problem.evaluator.indptr), self.problem.evaluator.indices
        self.factors = np.append(1 / conditions.row_sizes, self.problem.sense / conditions.ceiling)
        self.step = _STEP if probes.has_met_an_edge else max(_STEP, _CLEAR * probes.roughness / conditions.ceiling)
        # Degenerate rows, as at a cusp, allow steps along their tangents that lead nowhere.
        self.may_be_degenerate = bool(self.problem.functions) and probes.has_bent_rows
        # Away from a stationary point the multipliers are guesses, and so is the barrier's slack that they imply.
        self.noise = min(probes.noise, probes.rounding + _GAIN_OF_COST * conditions.ceiling)
        self.samples: list[_Tangents] = []
        self.highs = Highs(probes.polisher.clock, **_TIGHT)

    def _values(self, points: Reals) -> Reals:
        return self.problem.evaluator.values(points) * self.factors

    def _slopes(self, x: Reals, here: Reals) -> Reals:
        """Take the graph's slopes where they are finite, and differences elsewhere. NaN marks a straddled kink."""
        evaluator = self.problem.evaluator
        slopes = np.full(len(self.rows), np.nan)
        if self.problem.functions:
            slopes = np.r_[evaluator.jacobian(x), evaluator.gradient(x)[self.columns[evaluator.indptr[-2] :]]]
        slopes = np.where(self.sizes[self.columns] > 0, slopes * self.factors[self.rows], 0.0)
        is_missing = ~np.isfinite(slopes)
        variables, places = np.unique(self.columns[is_missing], return_inverse=True)
        if not 0 < len(variables) * (len(x) + len(here)) <= _MOST_ENTRIES:
            return slopes
        steps = self.step * self.sizes * (np.arange(len(x)) == variables[:, None])
        ends = self.bounds.clip(x + steps), self.bounds.clip(x - steps)
        up, down = (self._values(end) - here for end in ends)
        above, below = (abs(end - x).sum(axis=1, keepdims=True) for end in ends)
        widths = np.where(above + below > 0, above + below, np.inf)
        bends = abs(up * below + down * above) / widths
        if not (bends > _STRAIGHT * abs(up - down).max(axis=0) + _STRAIGHT**2 * self.step).any():
            slopes[is_missing] = ((up - down) / widths)[places, self.rows[is_missing]]
        return slopes

    def _sample(self, near: Reals) -> _Tangents | None:
        """Add the tangents at a smooth point near this one, if one is found."""
        for k, shift in enumerate(_SHIFTS):
            step = shift * self.step * self.sizes * spread(len(near), k + len(self.samples))
            x = self.bounds.clip(np.where(self.bounds.violation(near + step) > 0, near - step, near + step))
            values = self._values(x[None])[0]
            slopes = self._slopes(x, values)
            if np.isfinite(values).all() and np.isfinite(slopes).all():
                self.samples.append(_Tangents(x, values, slopes))
                return self.samples[-1]
        return None

    def _bound_the_domain(self) -> None:
        """Where the functions end along one variable whatever the others do, make that edge a bound."""
        x = self.centre.x
        for sign, side in zip((-1, 1), self.bounds):
            steps = sign * np.diag(self.step * self.sizes)
            for j in np.flatnonzero(~np.isfinite(self._values(self.bounds.clip(x + steps))).all(axis=1)):
                others = 1e3 * np.delete(steps, j, axis=0)
                beside = self.bounds.clip(x + steps[j] + np.vstack([others, -others]))
                if not np.isfinite(self._values(beside)).all(axis=1).any():
                    side[j] = x[j]

    def _shortfalls(self, sample: _Tangents, here: Reals) -> Reals:
        """Say how far below its function each tangent passes at the centre."""
        changes = sample.slopes * (self.centre.x - sample.x)[self.columns]
        return here - sample.values - sums_by(self.rows, changes, len(here))

    def _best_step(self, own: _Tangents, here: Reals, radius: float) -> tuple[Reals, float]:
        """Find the step within the radius that gains most on all the tangents, and its gain relative to the cost."""
        problem = self.problem
        x = self.centre.x
        n = len(self.sizes)
        lower, upper = (side * self.factors[:-1] - here[:-1] for side in problem.row_bounds)
        lower, upper = np.append(np.minimum(lower, 0), -np.inf), np.append(np.maximum(upper, 0), 0)
        bends = np.append((problem.degrees[:-1] > 1) & (problem.row_bounds.lower < problem.row_bounds.upper), True)
        # The last variable is the change of the cost, and the cost's tangents keep it up.
        rows, columns = np.append(self.rows, len(here) - 1), np.append(self.columns, n)
        parts = []
        for sample in self.samples:
            kept = bends | (sample is own)
            short = self._shortfalls(sample, here)
            entries = np.append((sample.slopes * self.sizes[self.columns]).clip(-_STEEPEST, _STEEPEST), -1.0)
            low, high = lower - _margins(-short), upper + _margins(short)
            lengths = np.bincount(rows, minlength=len(here))
            parts.append((entries[kept[rows]], lengths[kept], columns[kept[rows]], low[kept], high[kept]))
        data, lengths, indices, low, high = map(np.concatenate, zip(*parts))
        rooms = ((side - x) / np.where(self.sizes > 0, self.sizes, 1.0) * (self.sizes > 0) for side in self.bounds)
        least, most = (np.nan_to_num(room / radius).clip(-1, 1) for room in rooms)
        box = Bounds(np.append(least, -np.inf), np.append(most, np.inf))
        matrix = sparse_rows(data, lengths, indices, n + 1)
        cost = np.append(np.zeros(n), 1.0)
        self.highs.basis = None
        self.highs.load(cost, matrix, Bounds(low / radius, high / radius), box, np.ones(n + 1))
        if (found := self.highs.relax(self.highs.clock)) is None:
            raise NoOptimum("the linear program on its slopes was not solved", self.centre)
        return radius * found[:-1] * self.sizes, -radius * found[-1]

    def _most_cuts(self) -> int:
        n = len(self.sizes)
        if self.may_be_degenerate and n > _FEW_CUTS:
            return min(_FEW_CUTS, 1 + _MOST_ENTRIES // len(self.rows))
        most = min(_CUTS_A_VARIABLE * (n + 1), _MOST_CUTS, 1 + _MOST_ENTRIES // len(self.rows))
        if not self.problem.functions and (most := min(most, _MOST_EVALUATIONS // (2 * n))) <= n:
            raise NoOptimum("it is not stationary, and has too many variables to test in every direction", self.centre)
        return most

    def _is_new_piece(self, sample: _Tangents, here: Reals, gain: float) -> bool:
        """Say whether a failed step met a piece that is active near the centre. If not, the step was too long."""
        short = self._shortfalls(sample, here)
        if sample.values[-1] - here[-1] > -gain / 2 and _margins(short[-1]) < _NEAR_GAINS * gain:
            return True
        excesses = self.problem.row_bounds.violation(sample.values[:-1] / self.factors[:-1]) * self.factors[:-1]
        return bool((excesses > _CONCAVE * abs(short[:-1]) + POLISHED).any())

    def _rule_out_a_fading_slope(self, step: Reals) -> None:
        """Raise `NoOptimum` if the little that the tangents still allow is gained further and further out."""
        rule_out_infinity(self.probes, [step / self.probes.conditions.all_units])
        lowest = self.centre
        for x in (self.centre.x + stretch * step for stretch in _STRETCHES):
            if self.bounds.violation(x).any() or not self.probes.is_accurate(found := self.probes.visit(x)):
                return
            if found.cost >= self.centre.cost - self.probes.noise:
                return
            lowest = min(lowest, found, key=lambda point: point.cost)
        raise NoOptimum(AT_INFINITY, lowest)

    def descend(self) -> bool:
        """Move the centre downhill, and say whether the tangents then allow no gain.

        False leaves a lower centre for a solver to go on from. `NoOptimum` means that the test is undecided.
        """
        probes, ceiling = self.probes, self.probes.conditions.ceiling
        most_cuts = self._most_cuts()
        if probes.has_met_an_edge and not self.problem.is_large:
            self._bound_the_domain()
        own = self._sample(self.centre.x)
        radius = _FIRST_RADIUS
        for _ in range(most_cuts):
            if own is None or radius < _LEAST_RADIUS:
                break
            here = self._values(self.centre.x[None])[0]
            slope = min(abs(own.slopes * self.sizes[self.columns])[self.rows == len(here) - 1].sum(), 1.0)
            nothing = (_GAIN_OF_COST * abs(self.centre.cost) + self.noise) / ceiling + _GAIN_OF_SLOPE * slope
            step, gain = self._best_step(own, here, radius)
            if gain <= nothing:
                step, gain = self._best_step(own, here, 1.0)
                if gain <= nothing:
                    self._rule_out_a_fading_slope(step)
                    return True
                step = step * radius / abs(step / probes.sizes).max(initial=radius)
            x = self.bounds.clip(self.centre.x + step)
            trial = probes.visit(x)
            sample = self._sample(x)
            if probes.is_accurate(trial) and self.centre.cost - trial.cost > max(_ENOUGH * gain * ceiling, self.noise):
                self.centre = trial
                if most_cuts <= _FEW_CUTS and self.may_be_degenerate:
                    return False
                own = sample if (trial.x == x).all() else self._sample(trial.x)
                radius = min(2 * radius, 1.0)
            elif sample is None or not self._is_new_piece(sample, here, gain):
                radius /= 4
        if probes.has_met_an_edge:
            raise NoOptimum("the model is undefined beside it, so not every direction could be tested", self.centre)
        if not self.may_be_degenerate:
            raise NoOptimum("it is not stationary, and the slopes around it leave a way down open", self.centre)
        return not probes.is_lower(self.centre)
