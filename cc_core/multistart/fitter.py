"""The search for the best fit. A long record is searched on samples of its rows, and only refined on all of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cc_core.evaluation.residuals import Residuals, ShapeResiduals
from cc_core.expression.squares import Shape
from cc_core.multistart.fit_search import FitSearch
from cc_core.multistart.fit_starts import FitStarts
from cc_core.solvers.levenberg_marquardt import End, LevenbergMarquardt
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Indices, Reals

_FIRST_ROWS = 1000
_LONG = 100_000  # rows
_ROUNDING = 1e-12  # of the residuals, relative to their terms
_GROWTH = 32  # from one sample's size to the next
_MISSED = 1.2  # a rise in the cost per row which shows that the smaller sample missed something
_CONTENDER = 20  # times the variance: a fit this much worse than the best may still win on more rows

Stage = tuple[Residuals, FitStarts]


def sample_of(count: int, size: float, seed: int) -> Indices:
    """Draw one row from each of `size` equal runs. Evenly spaced rows would alias a wave."""
    if count <= size:
        return np.arange(count)
    edges = np.linspace(0, count, math.ceil(size) + 1).astype(int)
    return np.random.default_rng(seed).integers(edges[:-1], edges[1:])


@dataclass(kw_only=True)
class Fitter:
    """The settings of a search, and its counts."""

    bounds: Bounds
    guess: Reals | None = None
    loss: Any = "linear"
    loss_scale: float = 1.0
    seed: int = 0
    effort: float = math.inf  # estimated seconds for the random starts on each sample
    seconds: float = math.inf  # measured ones
    max_iterations: int | None = None  # of each descent
    clock: Clock = field(default_factory=Clock)  # stops the refinement too
    on_improvement: Callable[[End], object] | None = None
    solvers: list[LevenbergMarquardt] = field(default_factory=list)  # the last has all the rows

    @property
    def spent(self) -> float:
        """The effort so far."""
        return sum(solver.residuals.effort for solver in self.solvers)

    def sampled(self, shapes: list[Shape], share: float) -> list[Shape]:
        if share == 1:
            return shapes
        return [own.subset(sample_of(len(own.rows), share * len(own.rows), self.seed)) for own in shapes]

    def compiled_stage(self, shapes: list[Shape], share: float) -> Stage:
        shapes = self.sampled(shapes, share)
        residuals = ShapeResiduals(shapes, len(self.bounds.lower))
        return residuals, FitStarts(shapes, residuals.is_linear, self.bounds, None, self.guess, self.seed)

    def best_fits(self, stage: Callable[[float], Stage], n_rows: int) -> list[End]:
        """Return the best fit and its contenders, refined. `stage` gives the problem on a share of its rows."""
        size = max(_FIRST_ROWS, 20 * len(self.bounds.lower))
        search = self._search(stage(size / n_rows if n_rows > 2 * size else 1), None)
        while search.solver.residuals.m < n_rows and 2 * size < n_rows:
            size *= _GROWTH
            search = self._search(stage(size / n_rows if n_rows > 2 * size else 1), search)
        ends = [search.solver.refine(end.x) for end in _contenders(search)]
        return sorted((end for end in ends if end.cost < math.inf), key=lambda end: end.cost)

    def _search(self, stage: Stage, smaller: FitSearch | None) -> FitSearch:
        residuals, starts = stage
        solver = LevenbergMarquardt(residuals, self.bounds, self.loss, self.loss_scale)
        solver.clock = self.clock
        solver.max_iterations = self.max_iterations or solver.max_iterations
        self.solvers.append(solver)
        search = FitSearch(solver, starts)
        is_carried = smaller is not None and _carry_over(smaller, search)
        if self.guess is not None and not (is_carried and search.ends[0].cost <= solver.cost_at(self.guess)):
            search.follow_guess()
            is_sound = bool(search.ends) and search.ends[0].converged
            if is_sound and residuals.m > _LONG and self.effort < math.inf:
                return search  # a record that cannot be sampled has no time for enough other starts to matter
        if smaller is not None and is_carried and (self.guess is not None or not _is_in_doubt(smaller)):
            return search
        search.run(Clock(self.seconds, self.clock), self.effort, self.on_improvement)
        search.choose_form(Clock(self.seconds / 4, self.clock))
        return search


def _contenders(search: FitSearch) -> list[End]:
    spare = max(1, search.solver.residuals.m - search.solver.residuals.n)
    return [end for end in search.ends if end.cost <= search.ends[0].cost * (1 + _CONTENDER / spare)]


def _is_in_doubt(search: FitSearch) -> bool:
    return search.n_launches > 0 and not search.is_confirmed


def _carry_over(smaller: FitSearch, search: FitSearch) -> bool:
    """Descend from a smaller sample's fits, and say whether the best of them suits the new rows as well."""
    for end in _contenders(smaller):
        search.add(search.solver.solve(end.x, damping=1e-9, max_iterations=30), is_from_guess=smaller.is_from_guess)
    if not search.ends:
        return False
    expected = smaller.ends[0].cost * search.solver.residuals.m / smaller.solver.residuals.m
    rounding = min(_ROUNDING * search.ends[0].term_size, 1e150) ** 2
    return search.ends[0].converged and search.ends[0].cost <= _MISSED * expected + rounding
