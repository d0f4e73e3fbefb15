"""A model with some of its conditions dropped or changed, and the one way in which those are solved.

A *condition* is a variable's bounds or a row; the variables are numbered first. *Limits* hold the lower and the
upper bound of every condition, and infinite ones drop it. The last rows stand in for the disjunctions.
"""

import contextlib
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.certify.accuracy import NEAR_ZERO, ROUNDING, finite_or_zero
from ccsolve.disjunctive.solver import OnSides
from ccsolve.local import effort
from ccsolve.local.blocks import BlockNewton, FromBlocks
from ccsolve.local.newton import Barrier, GaussNewton
from ccsolve.local.prepared import into_domain
from ccsolve.local.protocol import Task
from ccsolve.methods.auto.loop import AutoOptions, auto
from ccsolve.model.problem import Problem, sums_by
from ccsolve.presolve.scales import Scales, powers_of_two, scaling_of
from ccsolve.presolve.submodel import extract, relaxation, variables_of, within
from ccsolve.search.run import run_method
from ccsolve.search.settings import Settings
from ccsolve.search.state import Search

# The first step is all but Newton's, since a subproblem mostly starts next to its solution.
_NEAR = GaussNewton(damping=1e-12, reach=1.0, max_iterations=50, patience=6)
_FAR = GaussNewton(reach=0.9, relative=1.0, max_iterations=100)
_INTEGER_LAUNCHES = 20
_FIRST_RESTART_EVALUATIONS, _RESTART_EVALUATIONS = 10_000, 200  # the effort for restarts of blocks
_SEARCH = AutoOptions(without=("users-start", "ipopt", "smaller"))  # these would load Ipopt or start processes


class OutOfTime(Exception):
    """A solve that the clock cut short says nothing about its subproblem."""


class Solved(Exception):
    """Some subproblem's point, the argument, satisfies the whole model."""


def only(limits: Bounds, kept: Flags) -> Bounds:
    return Bounds(np.where(kept, limits.lower, -np.inf), np.where(kept, limits.upper, np.inf))


def with_limit(limits: Bounds, k: int, lower: float, upper: float) -> Bounds:
    changed = Bounds(limits.lower.copy(), limits.upper.copy())
    changed.lower[k], changed.upper[k] = lower, upper
    return changed


def in_force(limits: Bounds) -> Flags:
    return (limits.lower > -np.inf) | (limits.upper < np.inf)


@dataclass(frozen=True)
class Cut:
    """A subproblem, with the model's numbers of its rows and variables."""

    problem: Problem
    rows: Indices
    variables: Indices
    stand_ins: Indices = field(default_factory=lambda: np.zeros(0, np.intp))  # the rows for its disjunctions


class Subproblems:
    def __init__(self, problem: Problem, start: Reals, tolerance: float, seed: int, clock: Clock) -> None:
        self.problem = problem
        self.tolerance = tolerance
        self.clock = clock
        self.seeds = itertools.count(seed)  # one for each search, so that none repeats another
        self.start = start  # of searches, since a point at which a solver has failed is often a worse one
        self.n = problem.n_variables
        self.ran_out = False
        self.limits = Bounds(*map(np.concatenate, zip(problem.bounds, problem.row_bounds)))
        self.is_row = np.arange(len(self.limits.lower)) >= self.n
        self.is_disjunction = np.arange(len(self.is_row)) >= len(self.is_row) - len(problem.disjunctions or ())

    @property
    def typical(self) -> Scales:
        return scaling_of(self.problem).typical

    @contextlib.contextmanager
    def within(self, share: float, resumed_later: bool = False) -> Iterator[None]:
        """Leave the block when it has used that share of the remaining time."""
        outer = self.clock
        self.clock = Clock(share * self.clock.remaining(), self.clock)
        try:
            yield
        except OutOfTime:
            self.ran_out |= not resumed_later
        finally:
            self.clock = outer

    def check_time(self) -> None:
        if not self.clock.remaining():
            raise OutOfTime

    def values(self, x: Reals) -> Reals:
        """Return the value of every condition."""
        values = np.concatenate([x, self.problem.original_values(x)[:-1]])
        if self.problem.disjunctions:
            violations = self.problem.disjunctions.violations(values)
            values[self.is_disjunction] = np.where(violations > self.tolerance, violations, 0.0)
        return values

    def units(self, x: Reals) -> Reals:
        return powers_of_two(abs(x) + NEAR_ZERO * self.typical.variables)

    def row_sizes(self, x: Reals, counted: Flags | bool = True) -> Reals:
        """Sum the magnitudes of each row's terms, in the counted variables."""
        problem = self.problem
        terms = abs(finite_or_zero(problem.evaluator.jacobian(x) * (x * counted)[problem.pattern[1]]))
        return sums_by(problem.entry_rows, terms, problem.n_constraints)

    def violated(self, limits: Bounds, x: Reals) -> Flags:
        """Mark the conditions that x misses by more than the tolerance, and by more than rounding explains."""
        gaps = np.where(in_force(limits), limits.violation(self.values(x)), 0.0)
        violated = gaps > self.tolerance
        if violated[self.n :].any():
            # Terms beyond the typical size are no excuse, or running away to infinity would satisfy any row.
            sizes = np.minimum(self.row_sizes(x), self.typical.rows / NEAR_ZERO**2)
            violated[self.n :] &= gaps[self.n :] > ROUNDING * sizes
        return violated

    def is_met(self, limits: Bounds, x: Reals) -> bool:
        integers = x[self.problem.is_integer]
        return not self.violated(limits, x).any() and bool((abs(integers - np.rint(integers)) <= self.tolerance).all())

    def cut(self, limits: Bounds, x: Reals) -> Cut:
        """Extract a submodel with fixed variables as constants, so that a row which they make linear is known to be."""
        problem, n = self.problem, self.n
        bounds = limits.take(slice(n))
        row_bounds = limits.take(slice(n, None))
        changed = replace(problem, given_bounds=bounds, given_row_bounds=row_bounds, start=self.start)
        if problem.functions is None:
            return Cut(changed, np.arange(problem.n_constraints), np.arange(n))
        chosen = in_force(limits)[self.is_disjunction]
        is_needed = np.zeros(len(self.is_row), bool)
        if problem.disjunctions:  # they keep their rows and variables, be those dropped or fixed
            is_needed[problem.disjunctions.values[chosen[problem.disjunctions.owners]]] = True
        rows = np.flatnonzero(((in_force(limits) | is_needed) & ~self.is_disjunction)[n:])
        used = variables_of(problem, rows)
        free = np.union1d(used[(bounds.lower < bounds.upper)[used]], np.flatnonzero(is_needed[:n]))
        variables = free if free.size else np.arange(1)  # a problem needs a variable
        factors = problem.scaling_factors
        if factors is not None:
            factors = factors[np.r_[variables, n + rows, -1]]
        details = {"scaling_factors": factors, "disjunctions": within(problem, rows, variables, chosen)}
        part = extract(changed, rows, variables, bounds.clip(x), None, start=self.start[variables], **details)
        return Cut(part, rows, variables, np.flatnonzero(self.is_disjunction[n:])[chosen])

    def solve(self, limits: Bounds, x: Reals, launches: int = 0) -> tuple[Reals, bool]:
        """Solve from x, and say whether the end is within the limits. `launches` adds a search if that fails."""
        x = limits.take(slice(self.n)).clip(np.where(self.problem.is_integer, np.rint(x), x))
        is_met = self.is_met(limits, x)
        if not is_met:
            self.check_time()
            cut = self.cut(limits, x)
            start = x
            ends = []
            for found in self._attempts(cut, start, launches):
                x = start.copy()
                x[cut.variables] = found
                if is_met := self.is_met(limits, x):
                    break
                self.check_time()
                ends.append(x)
            else:
                x = min(ends or [start], key=lambda end: np.count_nonzero(self.violated(limits, end)))
        if is_met and self.is_met(self.limits, x):
            raise Solved(x)
        return x, is_met

    def solve_in_order(self) -> Reals:
        """Solve the model's equations block by block from its start, up to the first block that fails."""
        x = self.start.copy()
        if self.problem.functions and self.clock.remaining():
            cut = self.cut(self.limits, x)
            blocks = BlockNewton(effort=_FIRST_RESTART_EVALUATIONS * effort.of_evaluation(cut.problem))
            with contextlib.suppress(TimeoutError, MemoryError):
                x[cut.variables] = blocks(cut.problem, self._task(cut, x, self.typical.variables)).x
        return x

    def _task(self, cut: Cut, x: Reals, units: Reals) -> Task:
        return Task(
            x0=x[cut.variables],
            bounds=cut.problem.bounds,
            until_feasible=True,
            tolerance=self.tolerance,
            scales=Scales(units[cut.variables], self.typical.rows[cut.rows], 1.0),
            clock=self.clock,
        )

    def _attempts(self, cut: Cut, x: Reals, launches: int) -> Iterator[Reals]:
        """Yield the end of each solver in turn. Gauss-Newton leads, as it shares a step among the freed variables."""
        problem = cut.problem
        near = self._task(cut, x, self.units(x))
        far = self._task(cut, x, self.typical.variables)
        try:
            if problem.disjunctions:
                yield OnSides(_NEAR, firmness=None)(problem, near).x
                yield OnSides(Barrier() if problem.has_hessian else _FAR)(problem, far).x
            else:
                yield _NEAR(problem, into_domain(problem, near)).x
            if problem.functions and not problem.disjunctions:
                blocks = BlockNewton(effort=_RESTART_EVALUATIONS * effort.of_evaluation(problem))
                yield FromBlocks(_FAR, blocks)(problem, far).x
            yield (found := _FAR(problem, into_domain(problem, far)).x)
            has_choices = problem.has_integers or problem.disjunctions
            if has_choices and relaxation(problem).max_violation(found) <= self.tolerance:
                launches = max(launches, _INTEGER_LAUNCHES)
        except TimeoutError:
            raise OutOfTime from None
        except MemoryError:  # the factor is too large, which the search has ways around
            launches = max(launches, 1)
        if launches:
            yield self.search(problem, problem.bounds.clip(problem.x0), launches)

    def search(self, problem: Problem, x0: Reals, launches: int) -> Reals:
        settings = Settings(
            max_launches=launches, seed=next(self.seeds), threads=1, lookahead=1, tolerance=self.tolerance
        )
        method = functools.partial(auto, options=_SEARCH)
        search = Search(problem, settings, until_feasible=True, x0=x0, within=self.clock)
        run_method(search, method)
        return search.best.x
