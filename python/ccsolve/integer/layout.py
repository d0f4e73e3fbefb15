"""Layouts: anneal the orders of the objects on a linear program, and then solve the model for the best order."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.integer.orders import OrderSearch
from cc_core.structure.factoring import factor_out
from cc_core.structure.layouts import Layout, find_layout, may_be_layout
from cc_core.support.bounds import Bounds
from cc_core.support.types import Ints
from ccsolve.integer.subproblems import Subproblems
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.model.problem import Problem
from ccsolve.presolve.propagation import Tightener, rounded_bounds
from ccsolve.presolve.scales import scaling_of

_MOST_ENTRIES = 50_000  # of the rows; reading them takes microseconds each, and does not watch the clock
_SECONDS_PER_WORK = 1e-9  # for effort; see `effort.py`
_SETUP_EFFORT = 2e-3
_COLDEST = 0.09  # the last temperature, in the spread for each object
_PACKING_TEMPERATURES = 0.05, 0.01  # as overlaps, in the length of the layout for each object
_PRICE_RISE, _PRICE_FALL = 1.6, 0.85  # after a walk that ended in overlap, and after one that did not
_PRICES = 6.0, 400.0  # the least and the most
_SAME_COST = 0.01  # of the spread


def layout_of(problem: Problem, with_objective: bool = True) -> Layout | None:
    """Return the model's objects and the disjunctions that keep them apart, if it has any."""
    assert problem.functions
    if len(problem.pattern[1]) > _MOST_ENTRIES:
        return None
    no_binaries = np.zeros(problem.n_variables, bool)
    no_rows = np.zeros(problem.n_constraints + 1, bool)
    terms, _, matrix, constants = factor_out(problem.functions, no_binaries, no_rows)
    given = rounded_bounds(problem, 0.0)
    if not (may_be_layout(matrix, problem.is_integer) and (box := Tightener(problem)(given))):
        return None
    # Binaries keep both values, since the sides that cannot be met also show which object is which.
    lower = np.where(problem.is_integer & (box.lower == 1), np.maximum(given.lower, 0), box.lower)
    upper = np.where(problem.is_integer & (box.upper == 0), np.minimum(given.upper, 1), box.upper)
    box = Bounds(lower, upper)
    units = scaling_of(problem).preferred.variables
    sense = problem.sense * with_objective
    evaluator = TapeEvaluator(terms)
    return find_layout(evaluator, matrix, constants, problem.row_bounds, box, problem.is_integer, sense, units)


def _packing_of(problem: Problem) -> Layout | None:
    """Return the same layout with no objective. Its program lacks the distances, and so is far smaller."""
    whole = problem.cached(layout_of)
    packing = layout_of(problem, with_objective=False)
    shapes = {own and (own.n_objects, own.n_axes, len(own.pairs)) for own in (whole, packing)}
    return packing if len(shapes) == 1 else None


class Experience(NamedTuple):
    """What the walks so far have shown. Costs are those of the linear program."""

    orders: Ints | None = None  # the best with no overlap
    cost: float = math.inf
    spread: float = 0.0  # by how much keeping the objects apart raises the cost; 0 until it is known
    price: float = 15.0  # of an overlap as long as the whole layout, in spreads


@dataclass(frozen=True)
class OrderAnnealing(Wrapper):
    """One walk, from random orders or else from the best so far, or failing those from any that fit."""

    inner: Solver
    seed: int
    cutoff: float
    known: Experience
    effort: float
    hottest: float  # the first temperature, in the spread for each object
    is_fresh: bool

    def _pack(self, problem: Problem, task: Task, parts: Subproblems) -> Ints | None:
        """Return any orders with no overlap, if a walk that ignores the objective finds some."""
        if (packing := problem.cached(_packing_of)) is None:
            return None
        search = OrderSearch(packing, self.seed)
        hottest, coldest = _PACKING_TEMPERATURES
        price = float(packing.n_objects)
        search.anneal(None, self.effort / _SECONDS_PER_WORK, hottest, coldest, price, task.clock)
        parts.effort += _SETUP_EFFORT + _SECONDS_PER_WORK * search.work
        if search.best_cost == math.inf:
            return None
        orders, x = search.best_found()
        parts.fix(x, task.bounds)
        return orders

    def __call__(self, problem: Problem, task: Task) -> Solution:
        layout = problem.cached(layout_of)
        known = self.known
        assert layout
        parts = Subproblems(problem, task, self.inner, self.cutoff)
        search = OrderSearch(layout, self.seed)
        least = search.least_cost()
        work = self.effort / _SECONDS_PER_WORK
        spread = known.spread or search.usual_spread(least, work / 4, task.clock)
        degree = spread / layout.n_objects
        start = None if self.is_fresh else known.orders
        if start is None and not self.is_fresh:
            start = self._pack(problem, task, parts)
        search.anneal(start, work, self.hottest * degree, _COLDEST * degree, known.price * spread, task.clock)
        orders, x = search.best_found()
        if search.best_cost < known.cost + _SAME_COST * spread:
            parts.fix(x, task.bounds)
        if search.best_cost < known.cost:
            known = known._replace(orders=orders, cost=search.best_cost)
        if known.cost < math.inf:
            spread = max(known.cost - least, _SAME_COST * spread)
        ended_in_overlap = search.lowest < search.best_cost - _SAME_COST * spread
        price = np.clip(known.price * (_PRICE_RISE if ended_in_overlap else _PRICE_FALL), *_PRICES)
        parts.effort += _SETUP_EFFORT + _SECONDS_PER_WORK * search.work
        return replace(parts.answer(False), state=known._replace(spread=spread, price=price))
