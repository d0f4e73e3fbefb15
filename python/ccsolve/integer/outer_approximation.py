"""Integers by linearising: HiGHS picks them on a linear picture of the model, and a local solver sets the rest."""

from __future__ import annotations

import copy
import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Flags, Reals
from ccsolve.integer.cuts import Cuts, envelopes, first_tangents, joined, tangents
from ccsolve.integer.factored import Factored
from ccsolve.integer.subproblems import Subproblems
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.model.problem import Problem
from ccsolve.support.highs import Highs

_FAR = 1e4  # times a variable's size: its bound where it has none, since tangents alone may leave it unbounded
_CUTTING_ROUNDS, _CUTTING_SHARE = 12, 0.4  # of tangents at the optimum with no integers; and of the time
_N_CANDIDATES = 2  # of HiGHS's best points, that are solved for in each round


def _exclusions(factored: Factored, box: Bounds, tried: list[Reals]) -> Cuts:
    """They cut off each assignment tried, where every integer has two values or one."""
    from scipy.sparse import csr_array

    is_integer = factored.problem.is_integer
    widths = box.upper - box.lower
    points = np.reshape(tried if (widths[is_integer] <= 1).all() else [], (-1, factored.n))
    flips = csr_array(np.where(points > box.lower + 0.5, 1.0, -1.0) * (is_integer & (widths == 1)))
    limits = (flips * np.rint(points)).sum(axis=1) - 1
    flips.resize(len(points), factored.n + factored.n_terms)
    return Cuts(flips, limits)


@dataclass(frozen=True)
class OuterApproximation(Wrapper):
    """A few rounds of outer approximation (Duran and Grossmann, 1986) on the factored model.

    A doubtful term is held only by its envelope if the `penalty` is 0. Else it also has its tangent at the last
    point, with a slack at that multiple of the objective's slope (Viswanathan and Grossmann, 1990).
    """

    inner: Solver
    seed: int
    cutoff: float
    _: KW_ONLY
    points: tuple[Reals, ...] = ()  # earlier places to take tangents at
    incumbent: Reals | None = None  # a feasible point for HiGHS to improve
    penalty: float = 0.0
    n_rounds: int = 1
    n_nodes: int = 1 << 30  # in each round
    seconds: float = math.inf  # for HiGHS, in all
    gap: float = 1e-3  # at which HiGHS stops
    with_objective: bool = True
    with_envelopes: bool = True
    is_prompt: bool = False  # the model is small enough for HiGHS to stop soon after it is told to
    with_submips: bool = True  # whether HiGHS searches neighbourhoods of its own

    @property
    def in_core(self) -> bool:
        return self.is_prompt and super().in_core

    @np.errstate(all="ignore")
    def __call__(self, problem: Problem, task: Task) -> Solution:
        parts = Subproblems(problem, task, self.inner, self.cutoff)
        if (box := parts.tightener(task.bounds)) is None:
            return parts.answer(True)
        master = _Master(self, parts, box)
        centre = task.x0
        visited = list[Reals]()
        tried = list[Reals]()
        seconds = self.seconds
        exhausted = False
        for _ in range(self.n_rounds):
            begun = task.time_left
            found, exhausted = master.solve(centre, tried, min(seconds, 0.9 * begun))
            seconds -= begun - task.time_left if begun < math.inf else 0
            for x in found[:_N_CANDIDATES][::-1]:
                centre = parts.fix(x, task.bounds)
                tried.append(x)
                for point in x, centre:
                    visited.insert(0, point)
                    master.pool.add(point)
            if parts.done or not (found and exhausted and seconds > 0 and (self.with_objective or parts.best_rank[0])):
                break
        return parts.answer(exhausted, tuple(visited))


class _Master:
    """The mixed-integer linear program of one launch."""

    def __init__(self, method: OuterApproximation, parts: Subproblems, box: Bounds) -> None:
        self.method = method
        self.parts = parts
        self.factored = parts.problem.cached(Factored)
        x0 = parts.task.x0
        self.units = parts.scales.variables
        reach = self.units + abs(x0)
        self.box = Bounds(
            np.where(box.lower > -math.inf, box.lower, np.floor(x0 - _FAR * reach)),
            np.where(box.upper < math.inf, box.upper, np.ceil(x0 + _FAR * reach)),
        )
        self.ranges = self.factored.ranges(self.box)
        self.pool = copy.copy(parts.problem.cached(first_tangents))
        self.envelopes = [envelopes(self.factored, self.ranges)] if method.with_envelopes else []
        for x in x0, *method.points:
            self.pool.add(box.clip(x))

    def _load(self, highs: Highs, centre: Reals, tried: list[Reals]) -> int:
        """Returns the number of slacks, which follow the columns."""
        from scipy.sparse import block_array, diags_array

        factored = self.factored
        method = self.method
        problem = self.parts.problem
        sides, terms = np.nonzero(factored.is_doubtful & (method.penalty > 0))
        local, _ = tangents(factored, centre, terms, np.where(sides, -1.0, 1.0), self.units)
        sizes = np.maximum(abs(local.matrix[:, : factored.n]) @ self.units, 1e-6)
        cuts = joined([*self.envelopes, self.pool.cuts, _exclusions(factored, self.box, tried)])
        blocks = [[factored.matrix[:-1], None], [cuts.matrix, None], [local.matrix, diags_array(-sizes)]]
        rows = Bounds(*(side - factored.constants[:-1] for side in problem.row_bounds))
        row_bounds = Bounds(*map(np.concatenate, zip(rows, cuts.bounds, local.bounds)))
        lower, upper = self.ranges
        steepest = np.nan_to_num(abs(problem.evaluator.gradient(centre)) * self.units, posinf=0).max()
        price = method.penalty * (steepest or self.parts.scales.objective)
        cost = problem.sense * method.with_objective * factored.matrix[[-1]].toarray()[0]
        bounds = Bounds(np.r_[lower, 0 * sizes], np.r_[upper, sizes + math.inf])
        units = np.r_[self.units, np.ones(factored.n_terms + len(sizes))]
        highs.load(np.r_[cost, 0 * sizes + price], block_array(blocks, format="csr"), row_bounds, bounds, units)
        return len(sizes)

    def solve(self, centre: Reals, tried: list[Reals], seconds: float) -> tuple[list[Reals], bool]:
        """Points with integers not tried before, the best first; and whether HiGHS ran to its end."""
        factored = self.factored
        method = self.method
        parts = self.parts
        highs = Highs(parts.task.clock, method.seed)
        n = factored.n
        is_integer = parts.problem.is_integer
        incumbent = method.incumbent if parts.best_rank[0] or parts.best_rank[1] >= method.cutoff else parts.best.x
        known = [] if incumbent is None else [_key(incumbent, is_integer)]
        n_slacks = self._load(highs, centre, [x for x in tried if _key(x, is_integer) not in known])
        cutting = Clock(_CUTTING_SHARE * seconds, parts.task.clock)
        for _ in range(_CUTTING_ROUNDS if len(self.pool.terms) and method.with_objective and not tried else 0):
            if (relaxed := highs.relax(cutting)) is None or not len((new := self.pool.add(relaxed[:n], True)).limits):
                break
            highs.add_rows(new.matrix, new.bounds)
        start = None if incumbent is None else np.r_[factored.columns_at(incumbent), np.zeros(n_slacks)]
        found, exhausted = highs.search(is_integer, start, seconds, method.n_nodes, method.gap, method.with_submips)
        parts.effort += highs.effort
        distinct = {_key(x[:n], is_integer): self.box.clip(x[:n]) for x in found[::-1]}
        return [x for key, x in distinct.items() if key not in known][::-1], exhausted


def _key(x: Reals, is_integer: Flags) -> bytes:
    return (np.rint(x[is_integer]) + 0.0).tobytes()
