"""The first- and second-order conditions at one point, in the point's own units.

Each variable is divided by its size there and each row by its own, so every figure below is a change of the
cost. The multipliers y belong to the Lagrangian cost - y' rows: positive at a lower bound.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from cc_core.support.types import Flags, Reals
from ccsolve.certify.accuracy import Polisher, finite_or_zero, row_sizes
from ccsolve.local.bordered import BorderedHessian
from ccsolve.local.newton import borrow_solver
from ccsolve.model.point import Point
from ccsolve.model.problem import sums_by
from ccsolve.presolve.scales import Scales

STATIONARY = 1e-5  # the largest first-order error of an optimum
_NEGLIGIBLE = 1e-2  # of the cost's variation: added to each component's own size, which may vanish
_MOST_CANCELLING = 1e2  # times the cost's size; dependent rows allow multipliers that could hide any residual
_MEANINGLESS = STATIONARY / np.finfo(float).eps  # times the cost's size: a multiplier whose rounding swamps the test
_ACTIVE = 1e-3  # a bound further away than this is not active
_LEAST_PRESSURE = 1e-9  # a relative slope this small is rounding, and does not keep a variable on its bound
_FAINT = 1e-3  # a slope this large, relative to its own component's size alone, is worth a probe
_FLAT = 1e-6  # curvature this small, relative to a component's size, counts as none
_DUAL_SHIFT = 1e-8  # keeps the factorisation stable where active rows are dependent
_SIGN_ROUNDS = 4  # of least squares, each freeing the bounds whose multipliers had the wrong sign
_DIFFERENCE_STEP = 1e-4  # for a Hessian's product by differences; above STATIONARY, so a kink cannot pass as a curve
_KRYLOV_SIZE = 60  # such products at one point; enough to find the least curvature among many more variables


class Curvature(NamedTuple):
    """Along the active constraints."""

    newton_step: Reals
    weakest: Reals  # the direction of least curvature
    is_flat: bool  # or negative, along it
    is_negative: bool


def _up_to_one(values: Reals) -> Reals:
    return np.minimum(np.maximum(values, 0.0), 1.0)  # `clip` takes longer to check its arguments


class Conditions:
    def __init__(self, polisher: Polisher, point: Point, multipliers: Reals | None) -> None:
        problem, x = polisher.problem, point.x
        self.polisher = polisher
        self.problem = problem
        self.point = point
        self.n = len(x)
        self.m = problem.n_constraints
        self.rows = problem.entry_rows
        self.columns = problem.pattern[1]
        (lower, upper), units = polisher.bounds, polisher.units_at(x)
        self.is_free = (lower < upper) & ~problem.is_integer
        self.all_units, self.units = units, units * self.is_free
        self.room = _up_to_one(np.array([x - lower, upper - x]) / units)  # below and above, up to 1
        values = problem.evaluator.constraints(x)
        jacobian = problem.evaluator.jacobian(x)
        jacobian = finite_or_zero(jacobian)
        self.term_sizes = row_sizes(problem, x, values, jacobian)
        self.row_sizes = self.term_sizes + sums_by(self.rows, abs(jacobian) * self.units[self.columns], self.m)
        gaps = np.array([values - problem.row_bounds.lower, problem.row_bounds.upper - values])
        self.slack = _up_to_one(gaps / self.row_sizes)
        self.jacobian = self._scaled_jacobian(jacobian)
        gradient = problem.sense * problem.evaluator.gradient(x)
        self.is_smooth = bool(np.isfinite(gradient[self.is_free]).all())
        self.gradient = finite_or_zero(gradient) * self.units
        # At a singularity the derivatives are huge, and would make any error look small.
        self.ceiling = abs(point.cost) + polisher.typical.objective
        if multipliers is not None and (abs(multipliers * self.row_sizes) > _MEANINGLESS * self.ceiling).any():
            multipliers = None
        self.use(np.zeros(self.m) if multipliers is None else problem.sense * multipliers * self.row_sizes)
        if self.m and (multipliers is None or self.error > STATIONARY):
            self._estimate_multipliers()

    @property
    def multipliers(self) -> Reals:
        """Return the multipliers as users know them: the objective's rate of change with each row's bound."""
        return self.problem.sense * self.y / self.row_sizes + 0.0

    @property
    def price(self) -> float:
        """Return the cost that a relative violation of 1 in every row would buy."""
        return float(abs(self.y) @ (self.term_sizes / self.row_sizes))

    @property
    def scales(self) -> Scales:
        """Return the scales for a solver that goes on from here."""
        return Scales(self.all_units, self.row_sizes, self.variation)

    def _scaled_jacobian(self, jacobian: Reals) -> Reals:
        return finite_or_zero(jacobian) * self.units[self.columns] / self.row_sizes[self.rows]

    def _transposed(self, entries: Reals, y: Reals) -> Reals:
        return sums_by(self.columns, entries * y[self.rows], self.n)

    def residual_at(self, x: Reals) -> Reals:
        """Return the Lagrangian's gradient at another point, in this one's units."""
        evaluator = self.problem.evaluator
        gradient = finite_or_zero(self.problem.sense * evaluator.gradient(x)) * self.units
        return gradient - self._transposed(self._scaled_jacobian(evaluator.jacobian(x)), self.y) if self.m else gradient

    def _hessian_times(self, direction: Reals) -> Reals:
        x = self.polisher.bounds.clip(self.point.x + _DIFFERENCE_STEP * direction * self.units)
        return (self.residual_at(x) - self.residual) / _DIFFERENCE_STEP

    def _curvature_sizes(self) -> Reals:
        """Return how much each component of the Lagrangian's gradient changes over one unit of every variable."""
        if not self.problem.has_hessian:
            return abs(self._hessian_times(np.where(self.room[0] > self.room[1], -1, 1) * abs(spread(self.n))))
        weights = np.append(-self.y / self.row_sizes, self.problem.sense)
        self.hessian = BorderedHessian(self.problem, self.point.x, weights, self.units)
        return self.hessian.row_sizes()

    def use(self, y: Reals) -> None:
        """Measure with these multipliers. An error is what one variable or row could still gain, over its size."""
        self.y = y = finite_or_zero(y)
        self.residual = self.gradient - self._transposed(self.jacobian, y)
        own = abs(self.gradient) + np.minimum(self._curvature_sizes(), self.ceiling)
        self.variation = float(min(own.max(), self.ceiling)) or self.ceiling
        floor = _NEGLIGIBLE * self.variation
        pulls = np.minimum(self._transposed(abs(self.jacobian), abs(y)), _MOST_CANCELLING * self.ceiling)
        self.own_sizes = own + pulls
        self.sizes = self.own_sizes + floor
        room = np.where(self.residual > 0, *self.room)
        slack = np.where(y > 0, *self.slack)
        pressure = abs(self.residual) / self.sizes
        row_pressure = abs(y) / (abs(y) + floor)
        self.error = float(max((pressure * room).max(), (row_pressure * slack).max(initial=0)))
        self.is_held = ~self.is_free | ((room < np.minimum(pressure, _ACTIVE)) & (pressure > _LEAST_PRESSURE))
        self.is_active = (slack < np.minimum(row_pressure, _ACTIVE)) | (self.slack.max(axis=0) <= STATIONARY)
        self.gap = float((abs(self.residual) * room) @ self.is_held + (abs(y) * slack) @ self.is_active)
        # Beside a pole a bound is near, and yet much is to be gained on the way to it.
        self.error = max(self.error, float((abs(self.residual) * room * self.is_held).max()) / self.ceiling)
        self.error = self.error if self.is_smooth and self.error >= 0 else np.inf

    @property
    def hidden_gain(self) -> float:
        """Return what is left to gain on the way to the active bounds, or from a variable that is taken for a zero."""
        shares = abs(self.point.x) / self.all_units
        return self.gap + _FAINT * float((abs(self.residual) * shares) @ ((shares < 0.1) & ~self.is_held))

    def faint_slopes(self) -> Reals:
        """Return a direction for the variables that count as stationary only beside steeper ones."""
        is_faint = (abs(self.residual) > _FAINT * self.own_sizes) & (self.own_sizes > 0) & ~self.is_held
        is_faint &= sums_by(self.columns, 1.0 * self.is_active[self.rows], self.n) == 0  # free to move alone
        return np.divide(-self.residual, self.own_sizes, out=np.zeros(self.n), where=is_faint)

    @contextmanager
    def _least_squares(self, is_held: Flags, is_active: Flags) -> Iterator[Callable[[Reals], tuple[Reals, Reals]]]:
        """Yield a function that splits a vector into its part along the active constraints, and the rows' multiples."""
        with borrow_solver(self.problem, False, self.polisher.clock) as solver:
            entries = self.jacobian * (is_active[self.rows] & ~is_held[self.columns])
            diagonal = np.concatenate([np.ones(self.n), np.where(is_active, -1e-4 * _DUAL_SHIFT, -1.0)])
            solver.ldl.factorise(entries, diagonal, True, self.polisher.clock)

            def split(vector: Reals) -> tuple[Reals, Reals]:
                parts = finite_or_zero(solver.ldl.solution(np.concatenate([vector * ~is_held, np.zeros(self.m)])))
                return parts[: self.n], parts[self.n :]

            yield split

    @contextmanager
    def tangent_space(self) -> Iterator[Callable[[Reals], Reals]]:
        """Yield the projection onto the active constraints' tangents."""
        if not self.is_active.any():
            yield lambda vector: vector * ~self.is_held
            return
        with self._least_squares(self.is_held, self.is_active) as split:
            yield lambda vector: split(vector)[0]

    def _estimate_multipliers(self) -> None:
        """Estimate the multipliers by least squares. They replace the given ones if they do better."""
        best = self.error, self.y
        is_held = ~self.is_free | (self.room.min(axis=0) <= STATIONARY)
        is_active = self.slack.min(axis=0) <= STATIONARY
        for _ in range(_SIGN_ROUNDS):
            with self._least_squares(is_held, is_active) as split:
                self.use(split(self.gradient)[1])
            best = min(best, (self.error, self.y), key=lambda pair: pair[0])
            wrong = is_held & self.is_free & (np.where(self.residual > 0, self.room[0], self.room[1]) > STATIONARY)
            wrong_rows = is_active & (np.where(self.y > 0, self.slack[0], self.slack[1]) > STATIONARY)
            if self.error <= STATIONARY or not (wrong.any() or wrong_rows.any()):
                break
            is_held = is_held & ~wrong
            is_active = is_active & ~wrong_rows
        if best[1] is not self.y:
            self.use(best[1])

    def error_towards_infinity(self) -> float:
        """Measure the residuals and multipliers whose signs call for a bound that is absent, each by its own terms."""
        is_open = np.isinf(np.where(self.residual > 0, *self.polisher.bounds)) & self.is_free
        y = self.y * np.isfinite(np.where(self.y > 0, *self.problem.row_bounds))
        errors = abs(self.residual) * is_open + self._transposed(abs(self.jacobian), abs(self.y - y))
        return float((errors / np.where(self.own_sizes > 0, self.own_sizes, 1.0)).max())

    def correct_multipliers(self) -> bool:
        """Balance the variables that matter to an active row, however little they cost. Say whether that helped."""
        x, y = self.point.x, self.y
        shares = abs(self.jacobian * (x / self.all_units)[self.columns]) * (self.row_sizes / self.term_sizes)[self.rows]
        matters = sums_by(self.columns, 1.0 * (shares > _FAINT) * self.is_active[self.rows], self.n) > 0
        matters &= self.is_free & (self.room.min(axis=0) * self.all_units > _FAINT * abs(x))
        terms = abs(self.gradient) + self._transposed(abs(self.jacobian), abs(y))
        weights = np.divide(matters, terms, out=np.zeros(self.n), where=self.gradient != 0)
        if (before := (abs(self.residual) * weights).max()) <= STATIONARY:
            return False
        with self._least_squares(self.is_held & ~matters, self.is_active) as split:
            self.use(y + split(self.residual)[1])
        return bool(self.error <= STATIONARY and (abs(self.residual) * weights).max() < 0.1 * before)

    def curvature(self) -> Curvature:
        return self._curvature_by_inertia() if self.problem.has_hessian else self._curvature_by_krylov()

    def _curvature_by_inertia(self) -> Curvature:
        """Shift the Hessian until the inertia is right; inverse iteration then finds the least curvature."""
        moves = ~self.is_held
        clock = self.polisher.clock
        jacobian = self.jacobian * (self.is_active[self.rows] & moves[self.columns])
        entries = np.concatenate([jacobian, self.hessian.entries_among(moves) / self.variation])
        dual = np.where(self.is_active, -_DUAL_SHIFT, -1.0)
        with borrow_solver(self.problem, True, clock) as solver:
            for shift in _FLAT * 10.0 ** np.arange(12):
                weights = np.where(moves, shift * self.sizes / self.variation, 1.0)
                if solver.ldl.factorise(entries, np.concatenate([weights, dual]), False, clock) == self.m:
                    break

            def solve(vector: Reals) -> Reals:
                return finite_or_zero(solver.ldl.solution(np.concatenate([vector * moves, 0 * dual]))[: self.n])

            weakest = spread(self.n)
            growth = 0.0
            for _ in range(2 if shift == _FLAT else 12):
                weakest = solve(weights * weakest)
                if not (growth := abs(weakest).max()):
                    break
                weakest /= growth
            # Each solve multiplies by shift / (shift + curvature).
            return Curvature(solve(-self.residual / self.variation), weakest, growth > 0.05, shift > _FLAT)

    def _curvature_by_krylov(self) -> Curvature:
        """Rayleigh-Ritz on the Lagrangian's gradient, a spread vector, and the Hessian's products with them."""
        basis = np.zeros((0, self.n))
        images = np.zeros((0, self.n))
        with self.tangent_space() as tangent:
            queue = [self.residual, *(spread(self.n, k) for k in range(min(self.n, 3)))]
            while queue and len(basis) < _KRYLOV_SIZE:
                if not self.polisher.clock.remaining():
                    raise TimeoutError
                given = queue.pop(0)
                vector = tangent(given)
                vector = vector - basis.T @ (basis @ vector)
                if (length := np.linalg.norm(vector)) > 1e-4 * np.linalg.norm(given):
                    queue.append(self._hessian_times(vector / length))
                    basis = np.vstack([basis, vector / length])
                    images = np.vstack([images, queue[-1]])
        if not len(basis):
            return Curvature(np.zeros(self.n), np.zeros(self.n), False, False)
        if not np.isfinite(projected := (basis @ images.T + images @ basis.T) / 2).all():  # the probes must decide
            return Curvature(np.zeros(self.n), basis[0], True, False)
        values, vectors = np.linalg.eigh(projected)
        directions = vectors.T @ basis
        blur = 10 * _DIFFERENCE_STEP * max(abs(values).max(), self.variation)
        step = -directions.T @ (directions @ self.residual / np.maximum(abs(values), _FLAT * self.variation))
        return Curvature(step, directions[0], bool(values[0] < blur), bool(values[0] < -blur))


def spread(n: int, turn: int = 0) -> Reals:
    """Return a vector in general position, the same every time."""
    return np.cos(np.arange(1 + turn * n, 1 + (turn + 1) * n) ** 2 * 0.7548776662466927)
