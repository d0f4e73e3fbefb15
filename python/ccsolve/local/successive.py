"""Successive linear programs with rising penalties, for bilinear models such as pooling.

An unused pool's composition has no effect, so Newton's method sees no gain in opening it. Here each nonlinear row
may at first be broken cheaply, which lets the flows choose the compositions; its price then rises until it holds.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cc_core.linalg.matching import strong_components
from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.local.protocol import Solution, Task
from ccsolve.model.problem import Problem, row_numbers
from ccsolve.presolve.triangular import undirected_graph
from ccsolve.support.highs import Highs

_MOST_PROGRAMS, _FREE_PROGRAMS = 60, 4  # in all; and before steps are limited or a launch is given up
_GENTLE_PROGRAMS = 18  # after each run of this many, the prices rise faster
_DRIFT, _DEAREST = 1.07, 1e4  # the rise in every price at each program; and its limit, over the objective's slope
_LONG, _FEW = 10, 20  # entries of a row; and rows that join at a time, beside a quarter of those violated
_NOISE = 0.5  # of the logarithm of a first price, which is what makes launches differ
_REACH = 100  # units, for a variable with no bounds
_CONVERGED = 1e-4  # a relative change in cost, under which one factor of each product is fixed, to end it
_STEEPEST_EDGE = {"simplex_dual_edge_weight_strategy": 2, "presolve": "off"}  # half the pivots of HiGHS's own choice


def is_bilinear(problem: Problem) -> bool:
    if (
        not problem.functions
        or problem.degrees.max() > 2
        or problem.degrees[:-1].max(initial=1) < 2
        or not problem.has_plain_hessian
    ):
        return False
    indptr, columns = problem.evaluator.hessian_pattern()
    return not (row_numbers(indptr) == columns).any()


def _cover_of(problem: Problem, priority: Reals) -> Flags:
    """Choose variables whose fixing leaves every function linear: of each pair, the one of higher priority."""
    indptr, columns = problem.evaluator.hessian_pattern()
    rows = row_numbers(indptr)
    is_fixed = np.zeros(problem.n_variables, bool)
    is_fixed[np.where(priority[rows] > priority[columns], rows, columns)] = True
    return is_fixed


class _Products:
    """The nonlinear rows and variables, and the groups that products join them in: in pooling, the pools."""

    def __init__(self, problem: Problem) -> None:
        indptr, columns = problem.evaluator.hessian_pattern()
        self.is_curved = np.isin(np.arange(problem.n_variables), np.r_[row_numbers(indptr), columns])
        self.cover = _cover_of(problem, problem.bounds.lower - problem.bounds.upper)  # fractions rather than flows
        self.rows = np.flatnonzero(problem.degrees[:-1] > 1)
        labels = strong_components(*undirected_graph(row_numbers(indptr), columns, problem.n_variables))
        groups = np.zeros(problem.n_constraints, np.intp)
        np.maximum.at(groups, problem.entry_rows, (labels * self.is_curved)[problem.pattern[1]])
        self.groups: Indices = np.unique(groups[self.rows], return_inverse=True)[1]


class _Program:
    """The linear programs of one launch. A long linear inequality is left out until a solution violates it."""

    def __init__(self, problem: Problem, task: Task, seed: int) -> None:
        from scipy.sparse import csr_array

        self.problem = problem
        self.task = task
        self.highs = Highs(task.clock, seed, **_STEEPEST_EDGE)
        self.units = task.scales.variables if task.scales else np.ones(problem.n_variables)
        rows, (lower, upper) = problem.cached(_Products).rows, problem.row_bounds
        coordinates = np.tile(rows, 2), np.arange(2 * len(rows))
        self.slacks = csr_array((np.repeat([1.0, -1.0], len(rows)), coordinates), shape=(len(lower), 2 * len(rows)))
        self.is_waiting = (problem.degrees[:-1] == 1) & (lower < upper) & (np.diff(problem.pattern[0]) > _LONG)
        self.is_waiting &= np.isfinite(task.bounds.upper - task.bounds.lower).all()  # or it could be unbounded

    def solve(self, x: Reals, box: Bounds, prices: Reals) -> tuple[Reals, Reals] | None:
        """Return the optimum of the tangents at x, and by how much it breaks each nonlinear row."""
        from scipy.sparse import hstack

        problem = self.problem
        n = len(x)
        zeros = np.zeros(2 * len(prices))
        jacobian = problem.jacobian(x)
        slopes = problem.sense * problem.evaluator.gradient(x)
        rows = Bounds(*(side - problem.evaluator.constraints(x) + jacobian @ x for side in problem.row_bounds))
        matrix = hstack([jacobian, self.slacks], format="csr")
        bounds = Bounds(np.r_[box.lower, zeros], np.r_[box.upper, zeros + np.inf])
        sizes = abs(jacobian) @ self.units
        while True:
            present = matrix.copy()
            present.data[np.repeat(self.is_waiting, np.diff(matrix.indptr))] = 0
            present.eliminate_zeros()
            limits = Bounds(
                np.where(self.is_waiting, -np.inf, rows.lower), np.where(self.is_waiting, np.inf, rows.upper)
            )
            self.highs.load(np.r_[slopes, prices, prices], present, limits, bounds, np.r_[self.units, zeros + 1])
            if (found := self.highs.relax(self.task.clock)) is None:
                return None
            gaps = rows.violation(jacobian @ found[:n]) * self.is_waiting
            if not (violated := np.flatnonzero(gaps > 0.1 * self.task.tolerance)).size:
                return box.clip(found[:n]), found[n:].reshape(2, -1).sum(axis=0)
            self.is_waiting[violated[np.argsort(-(gaps / sizes)[violated])[: _FEW + len(violated) // 4]]] = False


@dataclass(frozen=True, kw_only=True)
class SuccessiveLinear:
    in_core: ClassVar[bool] = True  # HiGHS's simplex method releases the GIL, and is run in slices
    seed: int
    price: float  # the first, over the objective's steepest slope
    share: float = 1.0  # of the groups, that get that price
    premium: float = 1.0  # a factor on the price of the others
    growth: float  # of the price of a row that the last program broke
    cutoff: float = np.inf  # costs only rise with the prices, so it gives up above this

    def _first_prices(self, problem: Problem, x: Reals, units: Reals) -> tuple[Reals, Reals]:
        """Return them and their limits. A row is measured by its linear variables, if any: their slopes stay put."""
        products = problem.cached(_Products)
        rng = np.random.default_rng(self.seed)
        columns = problem.pattern[1]
        sizes = np.zeros((2, problem.n_constraints))
        np.maximum.at(
            sizes,
            (1 * products.is_curved[columns], problem.entry_rows),
            abs(problem.evaluator.jacobian(x)) * units[columns],
        )
        sizes = np.where(sizes[0] > 0, sizes[0], np.where(sizes[1] > 0, sizes[1], 1.0))[products.rows]
        usual = ((abs(problem.evaluator.gradient(x)) * units).max() or 1.0) / sizes
        n_groups = products.groups.max() + 1
        factors = np.where(rng.permutation(n_groups) < self.share * n_groups, 1.0, self.premium)[products.groups]
        return self.price * factors * np.exp(_NOISE * rng.standard_normal(len(sizes))) * usual, _DEAREST * usual

    @np.errstate(all="ignore")
    def __call__(self, problem: Problem, task: Task) -> Solution:
        program = _Program(problem, task, self.seed)
        products = problem.cached(_Products)
        x = task.x0
        (prices, dearest), widths = self._first_prices(problem, x, program.units), task.bounds.upper - task.bounds.lower
        reach = widths = np.where(products.is_curved & np.isinf(widths), _REACH * (program.units + abs(x)), widths)
        last_step = np.zeros(len(x))
        cost = np.inf
        k = 0
        is_closing = False
        for k in range(_MOST_PROGRAMS):
            box = Bounds(task.bounds.clip(x - reach), task.bounds.clip(x + reach)).fixing(
                products.cover & is_closing, x
            )
            program.highs.set(primal_feasibility_tolerance=1e-9 if is_closing else 1e-7)
            if (found := program.solve(x, box, dearest if is_closing else prices)) is None:
                break
            step, last_cost, (x, slacks) = found[0] - x, cost, found
            violation, objective = problem.violation_and_objective(x)
            cost = problem.sense * objective
            is_broken = slacks > 0.5 * task.tolerance
            if violation <= 0.5 * task.tolerance or (k >= _FREE_PROGRAMS and min(cost, last_cost) > self.cutoff):
                break
            is_closing = k >= _MOST_PROGRAMS - 3 or abs(cost - last_cost) + float(prices @ slacks) <= _CONVERGED * abs(
                cost
            )
            rises = np.where(is_broken, self.growth, _DRIFT) ** (1 + k // _GENTLE_PROGRAMS)
            prices = np.minimum(prices * rises, dearest)
            if is_broken.any():
                reach = np.minimum(widths, 4 * reach)
            elif k >= _FREE_PROGRAMS:  # a step that turns back is halved
                reach = np.where(products.is_curved & (step * last_step < 0), np.minimum(reach, abs(step)) / 2, reach)
            last_step = np.where(step != 0, step, last_step)
        return Solution(x, iterations=k + 1, effort=program.highs.effort + 1e-3 * (k + 1))
