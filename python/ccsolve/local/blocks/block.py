"""One square block of equations, and what all the blocks of a launch share."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cc_core.evaluation.equations import Equations
from cc_core.linalg.matching import cheapest_matching
from cc_core.solvers.block_newton import BlockSolver
from cc_core.solvers.symmetric_block import SymmetricBlock
from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Ints, Reals
from ccsolve.local.protocol import Task
from ccsolve.model.problem import Problem, row_numbers
from ccsolve.presolve.triangular import Part

_SECONDS_PER_OPERATION, _SECONDS_PER_CALL = 4e-9, 8e-5  # for effort; see `effort.py`
COLLAPSED = 1e-10  # of a start's distance from a bound, or from zero
_PUSH = 1e-2  # a start on a bound moves inside by this share of the range, or of the variable's size
_COST_BY_DEGREE = np.array([0, 1, 3])  # of solving a row for a variable: explicitly, by a division, by iterating
_BITS_PER_COST = 512  # so that the sizes of entries only break ties
_MESH = 1000  # rows; a smaller block is not worth a test for symmetry
_MOST_MATCHING_WORK = 2e7  # entries read; beyond it, the matching that ordered the blocks will do


@dataclass(frozen=True)
class Steps:
    """How one run of Newton's method steps."""

    reach: float = 0.99  # the share of the way to a bound that one step may go
    ratio: float = 30.0  # by which an exponential may change, or a denominator shrink; see `step_limit.pyx`
    cap: float = math.inf  # on the step of a variable that appears nonlinearly, in units of its size
    shift: float = 0.0  # continuation multiplies each chosen entry of the Jacobian by 1 + shift
    decay: float = 1.0  # of the shift, at each iteration
    is_anchored: bool = False  # the shift applies to that variable's term in the row too, as a homotopy needs
    accuracy: float = 1e-13  # of each residual, as a share of its row's largest term
    max_iterations: int = 60


class Setting:
    def __init__(self, problem: Problem, task: Task, rng: np.random.Generator, effort: float) -> None:
        self.problem = problem
        self.bounds = task.bounds
        self.tolerance = task.tolerance
        self.clock = task.clock
        self.units = task.scales.variables if task.scales else np.ones(problem.n_variables)
        self.defaults = task.x0
        self.rng = rng
        self.effort = effort
        self.threads = task.threads
        self.effort_for_roots = effort / 2  # for choosing among them, in all blocks together
        self.spent = 0.0
        self.iterations = 0

    def has_effort_left(self) -> bool:
        return self.spent < self.effort and self.clock.remaining() > 0

    def charge(self, operations: float) -> None:
        self.spent += _SECONDS_PER_CALL + _SECONDS_PER_OPERATION * operations

    @cached_property
    def kinds(self) -> Indices:
        """Return a number for each variable.

        Those that share their start and bounds tend to be one physical quantity.
        """
        facts = np.array([*self.bounds, self.defaults])
        order = np.lexsort(facts)
        kinds = np.zeros(len(order), np.intp)
        kinds[order[1:]] = np.cumsum((facts[:, order[1:]] != facts[:, order[:-1]]).any(axis=0))
        return kinds


class Block:
    """Rows, variables and the Jacobian's entries are counted within the block."""

    def __init__(
        self, setting: Setting, equations: Equations, solver: BlockSolver, index: int, part: Part, earlier: Ints
    ) -> None:
        self.setting = setting
        self.equations = equations
        self.solver = solver
        self.index = index
        self.part = part
        self.earlier = earlier  # the variables that were solved before it
        self.size = len(part.rows)
        self.bounds = setting.bounds.take(part.variables)
        self.defaults = setting.defaults[part.variables]
        self.indptr, self.columns = equations.pattern(index)
        self.degrees = equations.degrees(index)  # of the entries: 0 linear, 1 a factor of a product, else 2
        self.n_nonlinear_uses = self.count_by_column(self.degrees > 0)
        self.is_nonlinear = self.n_nonlinear_uses > 0
        # The sign of a positive start is likely to be right. A start of 1 is only a placeholder.
        self.looks_positive = self.is_nonlinear & (self.defaults > 0) & (self.defaults != 1)
        self.is_strict = False  # whether those variables must stay positive
        self._unshifted = np.full(self.size, -1, np.int32)

    @cached_property
    def rows(self) -> Indices:
        """Return the row of each entry."""
        return row_numbers(self.indptr)

    def count_by_row(self, chosen: Flags) -> Indices:
        return np.bincount(self.rows[chosen], minlength=self.size)

    def count_by_column(self, chosen: Flags) -> Indices:
        return np.bincount(self.columns[chosen], minlength=self.size)

    @property
    def values(self) -> Reals:
        return self.equations.values(self.index)

    def linearise(self, x: Reals) -> tuple[Reals, Reals]:
        """Move to x, and return the residuals and the Jacobian's entries."""
        residuals, _, entries = self.equations.linearisation(self.index, x)
        return residuals, entries

    def inside(self, x: Reals) -> Reals:
        """Move x off the bounds, where a step could not be cut to a share of the way."""
        (lower, upper), x = self.bounds, self.bounds.clip(x)
        push = _PUSH * np.minimum(upper - lower, np.maximum(abs(x), self.setting.units[self.part.variables]))
        return x + np.where(x == lower, push, np.where(x == upper, -push, 0.0))

    def keeping_signs(self, x: Reals, placeholders_too: bool = False) -> Bounds:
        """Return the bounds, with zero as a lower one for the variables that look positive and are so at x."""
        is_kept = self.is_nonlinear & (self.defaults > 0) if placeholders_too else self.looks_positive
        lower, upper = self.bounds
        return Bounds(np.where(is_kept & (x > 0), np.maximum(lower, 0), lower), upper)

    def has_vanished(self, x: Reals) -> Flags:
        """Mark the variables that look positive and are not. A phase with no flow satisfies its rows in any state."""
        return self.looks_positive & (x < COLLAPSED * self.defaults)

    def newton(self, x: Reals, steps: Steps, shifted: Ints | None = None, bounds: Bounds | None = None) -> bool:
        """Run Newton's method, and say whether it satisfied the rows. `shifted` has an entry, or -1, for each row."""
        work = self.equations.work
        shifted = self._unshifted if shifted is None else shifted
        symmetric = self._symmetric if self.size >= _MESH and not steps.shift else None
        bounds = bounds or (self.keeping_signs(x) if self.is_strict else self.bounds)
        holds = self.solver.solve(self.index, x, *bounds, self.is_nonlinear, shifted, vars(steps), symmetric)
        self.setting.charge(self.equations.work - work)
        self.setting.iterations += self.solver.iterations
        return holds and not (self.is_strict and self.has_vanished(self.values).any())

    @cached_property
    def first_jacobian(self) -> Reals:
        """Return the Jacobian's entries at the defaults. Asking for them moves the block there."""
        return self.linearise(self.inside(self.defaults))[1]

    @cached_property
    def _symmetric(self) -> SymmetricBlock | None:
        """Return a symmetric solver, if each row's largest entry makes a diagonal and the others are constant and
        mirrored.
        """
        entries, rows = self.first_jacobian, self.rows
        is_diagonal = abs(entries) == np.maximum.reduceat(abs(entries), self.indptr[:-1])[rows]
        diagonal = self.columns[is_diagonal]
        if len(diagonal) != self.size or np.bincount(diagonal).max() > 1 or self.degrees[~is_diagonal].any():
            return None
        # Two random vectors tell whether u' A v = v' A u, without sorting the entries.
        partners, (u, v) = np.argsort(diagonal)[self.columns], self.setting.rng.random((2, self.size))
        if not abs(entries @ (u[rows] * v[partners] - v[rows] * u[partners])) < 1e-14 * abs(entries).sum():
            return None
        return SymmetricBlock(rows, self.columns, diagonal, self.setting.threads, self.setting.clock)

    def causal_entries(self, discounts: Reals | float = 0.0) -> Ints:
        """Choose an entry for each row, in different columns, so that the most rows define their variable.

        Among equals it takes the largest product of entries, which is the same choice in any units. Round a
        recycle that is the direction of flow, since a mixer's outlet is larger than each of its inlets.
        """
        bits = np.log2(np.nan_to_num(abs(self.first_jacobian), nan=1.0).clip(2.0**-64, 2.0**64))
        costs = _BITS_PER_COST * (_COST_BY_DEGREE[self.degrees] - discounts + np.max(discounts))
        costs = np.rint(32 * (costs + 65 - bits)) + self.setting.rng.integers(0, 2, len(bits))  # whole, to be exact
        matched, work = cheapest_matching(self.indptr, self.columns, costs, _MOST_MATCHING_WORK, self.setting.clock)
        self.setting.charge(1e5 + max(100 * len(costs), 10 * work))
        if matched is None:
            matched = np.arange(self.size, dtype=np.int32)
        return np.flatnonzero(self.columns == matched[self.rows]).astype(np.int32)
