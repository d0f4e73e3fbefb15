"""The optimality system of an optimum's active set, whose solutions are the optimum's derivatives (Fiacco, 1976).

A *constraint* here is a variable's bounds or a row, in that order. A parameter is a variable between equal bounds,
so every change of the model is a move of some bounds. The unknowns z are the variables, then the constraints' negated
multipliers, then the Hessian's border. They are in the point's own units, as in `conditions.py`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cc_core.linalg.ldl import Ldl
from cc_core.linalg.symbolic import Symbolic
from cc_core.support.clock import Clock
from cc_core.support.types import Flags, Reals
from ccsolve.certify.accuracy import ACCURATE, Polisher, finite_or_zero, relative_violations
from ccsolve.certify.conditions import STATIONARY, Conditions, spread
from ccsolve.local.bordered import BorderedHessian
from ccsolve.model.point import judge
from ccsolve.model.problem import TOLERANCE, Problem

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NEAR = 1e-8  # a kink or a bound that so short a step reaches is taken to be at the point
_NEWTON_STEPS = 10
_SCALING_ROUNDS = 20
_POWER_STEPS = 12
_SHORT = 1e-9  # a Newton step this short leaves nothing to refine
_FAR = 1e-3  # of the variables' sizes: a point further than this from the optimum is not that optimum
_NOISE = 1e-13  # the relative error allowed for in each number; a thousand roundings
_STABLE = 1e-6  # if the point's errors change the matrix by less, relative to itself, it is not factorised again
_SINGULAR = 1e-2  # if they still change it by more at the end, it cannot be told from a singular one
_NIL = 1e-11  # a relative multiplier or violation this small is rounding
_PIVOT = 0.01  # the threshold for pivots; MA57's default
_HAIR = 1e-18  # a variable is kept this far inside an active bound of zero, where a root's slope is infinite
_SOFT = 1e-10  # on the diagonal, this makes a singular matrix solvable


class Rates(NamedTuple):
    """Derivatives in one parameter, in the user's units and signs."""

    x: Reals
    multipliers: Reals  # of the variables' bounds, then of the rows
    objective: float


def jumps(function: Callable[[float], Reals], sizes: Reals) -> Flags:
    """Say which values jump at 0. The change of a continuous function shrinks with the step, and a jump does not."""
    near = abs(function(NEAR) - function(-NEAR))
    found = ~(near <= STATIONARY * sizes)
    return found & ~(near <= 0.5 * abs(function(100 * NEAR) - function(-100 * NEAR))) if found.any() else found


class ActiveSet:
    """Refines an optimum by Newton's method and keeps the last factor. Raises ValueError if it is not regular."""

    def __init__(self, problem: Problem, x: Reals, multipliers: Reals | None = None) -> None:
        if problem.disjunctions:
            raise ValueError("derivatives need a model with no complementarity or ordered sets")
        if not problem.has_hessian:
            raise ValueError("the model's second derivatives are not available, or are too dense")
        polisher = Polisher(problem, problem.bounds.fixing(problem.is_integer, x), TOLERANCE, Clock(np.inf))
        conditions = Conditions(polisher, judge(problem, x, TOLERANCE), multipliers)
        self.problem = problem
        self.n = n = len(x)
        self.names = np.array([*problem.variable_names, *problem.constraint_names])
        self.duals = slice(n, n + len(self.names))
        self.units = np.r_[conditions.all_units, conditions.row_sizes]
        self.cost_unit = conditions.variation
        self.lower, self.upper = np.c_[polisher.bounds, problem.row_bounds] / self.units
        # A row of fixed variables alone restricts the parameters, and not the optimum.
        n_free = np.bincount(conditions.rows, conditions.is_free[conditions.columns], conditions.m)
        self.can_bind = np.r_[np.ones(n), n_free] > 0
        self.is_equation = (self.lower == self.upper) & self.can_bind
        duals = -np.r_[conditions.residual, conditions.y] / self.cost_unit
        start = np.r_[x / self.units[:n], duals, np.zeros(2 * problem.n_border)]
        guess = np.r_[conditions.is_held, conditions.is_active] & (self.is_equation.sum() < n)
        fault = self._refine(start, guess) and self._refine(start, self._independent(start, guess))
        self.x = self.z[:n] * self.units[:n]
        if conditions.point.cost == np.inf:
            raise ValueError("the objective is undefined at the point: solve the model first")
        if fault or not (abs(self.x - x) <= _FAR * (abs(x) + polisher.typical.variables)).all():
            gaps = np.r_[polisher.bounds.violation(x) / self.units[:n], relative_violations(problem, x)[0]]
            if not gaps.max() <= ACCURATE:
                raise ValueError(f"the point violates {self._named(np.fmin(gaps, 1))}: solve the model first")
            if conditions.error > STATIONARY:
                raise ValueError("the point is no optimum, or is one that lies on a kink or is too flat")
        if fault:
            raise ValueError(fault)

    def _named(self, weights: Reals | Flags) -> str:
        """Name the few variables and rows of the largest weights."""
        sizes = abs(1.0 * weights)
        order = np.argsort(-sizes, kind="stable")[:5]
        return ", ".join(self.names[order[sizes[order] >= 0.01 * sizes.max()]])

    def _evaluate(self, z: Reals) -> tuple[Reals, Reals, "csr_array"]:
        """Return the constraints' values, the cost's gradient, and the system's matrix as if all were active."""
        from scipy.sparse import csr_array

        problem, n = self.problem, self.n
        units, row_units = np.split(self.units, [n])
        x = z[:n] * units
        weights = np.append(z[self.duals][n:] / row_units, problem.sense / self.cost_unit)
        hessian = BorderedHessian(problem, x, weights, units)
        jacobian = problem.evaluator.jacobian(x) * units[problem.pattern[1]] / row_units[problem.entry_rows]
        position = np.r_[:n, self.duals.stop : len(z)]
        rows = np.r_[position[hessian.rows], n : 2 * n, 2 * n + problem.entry_rows]
        columns = np.r_[position[hessian.columns], :n, problem.pattern[1]]
        entries = np.r_[hessian.entries, np.ones(n), finite_or_zero(jacobian)] / (1 + (rows == columns))
        half = csr_array((entries, (rows, columns)), shape=(len(z), len(z)))
        gradient = finite_or_zero(problem.evaluator.gradient(x)) * units * weights[-1]
        return np.r_[x, problem.evaluator.constraints(x)] / self.units, gradient, half + half.T

    def _factorise(self, z: Reals, is_active: Flags, diagonal: Reals | None = None) -> None:
        """Factorise the matrix at z without the inactive constraints, with its rows scaled to one size (Ruiz, 2001)."""
        self.z = z
        self.values, self.gradient, self.matrix = self._evaluate(z)
        self.is_active = self.is_equation | (is_active & self.can_bind)
        self.is_upper = self.upper - self.values < self.values - self.lower
        self.targets = np.where(self.is_upper, self.upper, self.lower)
        self.kept = kept = np.flatnonzero(self._joined(1, self.is_active, 1))
        part = self.matrix[kept][:, kept]
        self.scales = np.ones(len(kept))
        for _ in range(_SCALING_ROUNDS):
            sums = self.scales * (abs(part) @ self.scales)
            self.scales /= np.sqrt(np.where(sums > 0, sums, 1.0))
        part = part.tocoo()
        rows, columns = (side[part.row >= part.col].astype(np.int32) for side in part.coords)
        entries = part.data[part.row >= part.col] * self.scales[rows] * self.scales[columns]
        self.ldl = Ldl(Symbolic(len(kept), rows, columns, Clock(np.inf)))
        self.ldl.threshold = _PIVOT
        diagonal = self.scales**2 * (0 if diagonal is None else diagonal[kept])
        self.n_negative = self.ldl.factorise(entries, diagonal, False, Clock(np.inf)) - self.problem.n_border

    def _joined(self, variables: ArrayLike, constraints: ArrayLike, border: float = 0.0) -> Reals:
        vector = np.full(len(self.z), float(border))
        vector[: self.n], vector[self.duals] = variables, constraints
        return vector

    def _solve(self, vector: Reals) -> Reals:
        solution = np.zeros(len(vector))
        solution[self.kept] = self.scales * self.ldl.solution(self.scales * vector[self.kept])
        return solution

    def _pressures(self, z: Reals) -> Reals:
        """Return the multipliers with the signs that make those of inequalities positive at an optimum."""
        return np.where(self.is_upper, 1, -1) * z[self.duals]

    def _independent(self, z: Reals, is_active: Flags) -> Flags:
        """Drop the inequalities that only repeat what equations say. Once soft, those carry no multiplier."""
        self._factorise(z, is_active, self._joined(0, -_SOFT * ~self.is_equation))
        return self._pressures(self._solve(self._joined(-self.gradient, self.targets - self.values))) > STATIONARY

    def _refine(self, z: Reals, is_active: Flags) -> str:
        """Take Newton steps, and correct the active set after each. Return what is wrong with the end, or nothing."""
        n = self.n
        first_fault = ""  # steps from a singular matrix can lead anywhere, so a later fault would mislead
        for _ in range(_NEWTON_STEPS):
            self._factorise(z, is_active)
            if self.ldl.n_zero:  # inverse iteration finds a null vector
                self._factorise(z, is_active, self._joined(_SOFT, -_SOFT))
                return first_fault or self._why_singular(self._solve(self._solve(spread(len(z)))))
            duals = z[self.duals] * self.is_active
            slopes = self.gradient + self.matrix[:n, self.duals] @ duals
            step = self._solve(self._joined(-slopes, self.targets - self.values))
            step = self._joined(step[:n], step[self.duals] + duals - z[self.duals])
            instability, weakest = self._instability(step)
            is_regular = instability < _SINGULAR and abs(step[:n]).max() < _FAR
            fault = "" if is_regular else self._why_singular(finite_or_zero(weakest))
            first_fault = first_fault or (fault if instability >= _SINGULAR else "")
            self.values += (self.matrix @ step)[self.duals]
            self.z = z = z + step
            inside = self.targets + np.where(self.is_upper, -_HAIR, _HAIR)
            z[:n] = np.where(self.is_active, inside, self.values).clip(self.lower, self.upper)[:n]
            is_active = self._corrected()
            changes = is_active != self.is_active
            if not changes.any() and (abs(step) <= _SHORT * (1 + abs(z))).all() and instability < _STABLE:
                break
        if fault:
            return first_fault or fault
        if changes.any():
            return f"the active set is degenerate: it is not clear whether {self._named(changes)} is active"
        if self.is_active.sum() < n and self.n_negative != self.is_active.sum():
            return "the point is stationary, but it is no optimum: the objective curves the wrong way"
        return ""

    def _corrected(self) -> Flags:
        """Add the violated constraints, and drop those whose multipliers are nothing beside the slopes they balance."""
        sizes = abs(self.matrix[: self.n])
        curvatures = np.minimum(sizes @ self._joined(1, 0), 1)  # beside a pole they would dwarf any multiplier
        terms = abs(self.gradient) + curvatures + sizes @ self._joined(0, abs(self.z[self.duals]))
        shares = self._pressures(self.z) * (1 / np.where(terms > 0, terms, np.inf) @ sizes)[self.duals]
        is_violated = np.maximum(self.lower - self.values, self.values - self.upper) > _NIL
        return self.is_equation | np.where(self.is_active, shares > _NIL, is_violated & self.can_bind)

    def _instability(self, step: Reals) -> tuple[float, Reals]:
        """Return the spectral radius of inv(K) dK and its vector, where errors in z change the matrix K by dK.

        It is the same in any units, and at 1 such errors could make K singular. The errors are the step that was
        still to be taken, noise in z and K, what the rounding of the equations does to z, and the factor's own.
        """
        noise = _NOISE * spread(len(step))
        errors = noise * self.z + self._solve(0.01 * noise * (abs(self.matrix) @ abs(self.z)))
        errors[: self.n] *= ~self.is_active[: self.n]
        changed = self._evaluate(self.z + step + errors)[2]
        changed.data *= 1 + _NOISE * spread(changed.nnz)
        vector = np.zeros(len(step))
        growths = []
        vector[self.kept] = self.scales * spread(len(self.kept), 1)
        for _ in range(_POWER_STEPS):
            vector = self._solve(changed @ vector) - vector
            growths.append(abs(vector).max())
            vector /= growths[-1] or 1.0
        return float(np.prod(growths[-4:]) ** 0.25), vector  # a mean, since complex eigenvalues make it swing

    def _why_singular(self, null: Reals) -> str:
        moves = null[: self.n]
        multiples = null[self.duals]
        if self.is_active.sum() <= self.n and abs(moves).max() >= 1e-3 * abs(multiples).max():
            return f"the optimum is not isolated, or is too flat to tell: nothing determines {self._named(moves)}"
        return f"the active set is degenerate: the bounds or constraints {self._named(multiples)} are dependent"

    def rates(self, lower: Reals, upper: Reals, tilt: Reals | float = 0.0) -> Rates:
        """Differentiate as the constraints' bounds move at these rates, and as `tilt @ x` is taken from the cost."""
        n = self.n
        moves = np.array([lower, upper]) / self.units
        moves[:, :n] *= ~self.problem.is_integer | np.equal(*self.problem.bounds)  # a free integer stays as it is
        targets = np.where(self.is_upper, moves[1], moves[0])
        wanted = self._joined(tilt * self.units[:n] / self.cost_unit, targets)
        way = self._solve(wanted)
        if not abs(self.matrix @ way - wanted)[self.kept].max() <= NEAR * (abs(self.matrix) @ abs(way)).max():
            raise ValueError("the optimality system is too ill-conditioned to solve")
        way[:n] = np.where(self.is_active[:n], targets[:n], way[:n])
        length = max(abs(way[:n]).max(), abs(moves).max()) or 1.0
        self._check_both_sides(way / length, moves / length)
        factor = -self.problem.sense * self.cost_unit
        multipliers = factor * way[self.duals] / self.units
        return Rates(way[:n] * self.units[:n] + 0.0, multipliers + 0.0, factor * self.z[self.duals] @ targets + 0.0)

    def _check_both_sides(self, way: Reals, moves: Reals) -> None:
        """Raise ValueError unless the same smooth system holds for a short step either way."""
        slacks = np.array([self.values - self.lower, self.upper - self.values])
        closing = abs((self.matrix @ way)[self.duals] - moves)
        is_held = self.is_active & np.array([~self.is_upper, self.is_upper])
        is_met = ((slacks < NEAR * closing) & (closing > NEAR) & ~is_held).any(axis=0)
        is_left = self.is_active & ~self.is_equation & (self._pressures(self.z) < NEAR * abs(way[self.duals]))
        if (is_weak := is_met | is_left).any():
            raise ValueError(f"the active set is degenerate: {self._named(is_weak)} binds on one side only")

        def along(length: float) -> Reals:
            """Return the system's equations and their slopes along the way. An undefined cost makes them all NaN."""
            z = self.z + length * way
            values, gradient, matrix = self._evaluate(z)
            cost = self.problem.evaluator.objective(z[: self.n] * self.units[: self.n])
            return np.array([self._joined(gradient + 0 * cost, values), matrix @ way])

        found: Any = jumps(along, abs(self.matrix) @ (1 + abs(self.z) + abs(way))).any(axis=0)
        culprits = found[self.duals] & self.is_active
        culprits[: self.n] = found[: self.n] & ~self.is_active[: self.n]
        if culprits.any():
            raise ValueError(f"the model has a kink, a jump or an infinite slope here, at {self._named(culprits)}")
