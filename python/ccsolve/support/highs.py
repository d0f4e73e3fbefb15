"""Linear and mixed-integer programs by HiGHS, which keeps its basis from one solve to the next."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Flags, Reals

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ROWWISE = 2
_MINIMISE = 1
_SLICE = 0.3  # seconds of the simplex method between looks at the clock, which an interrupt may have stopped
_SECONDS_PER_PIVOT, _SECONDS_PER_ENTRY = 1e-5, 2e-9  # for effort; see `effort.py`
_SEARCH_OVERHEAD = 5  # branch and bound takes this many times as long as its pivots: in cuts, propagation and presolve
_USUAL_GAP = 1e-4  # HiGHS's own relative gap
_SEARCH = {  # good points matter here, and proofs do not
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_effort": 0.2,
    "mip_abs_gap": 0.0,
}


class Highs:
    """Minimises `cost @ x`. The columns are solved for in `units`, and small rows and costs are scaled up."""

    def __init__(self, clock: Clock, seed: int = 0, **options: Any) -> None:
        import highspy

        self.clock = clock
        self.highspy = highspy
        self.highs = highspy.Highs()
        self.set(output_flag=False, threads=1, random_seed=seed % (1 << 31), **options)
        self.effort = 0.0
        self.basis: Any = None

    def set(self, **options: Any) -> None:
        """Set options. One that an older HiGHS lacks is passed over, since each only tunes it."""
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def _scaled(self, matrix: csr_array, row_bounds: Bounds) -> tuple[Reals, Bounds, Reals]:
        """Return the entries and bounds of the rows as HiGHS gets them, and the factor on each row."""
        data = matrix.data * self.units[matrix.indices]
        lengths = np.diff(matrix.indptr)
        largest = np.ones(matrix.shape[0])
        largest[lengths > 0] = np.maximum.reduceat(abs(data), matrix.indptr[:-1][lengths > 0])
        factors = 1 / np.where((largest > 0) & (largest < 1), largest, 1.0)
        return data * np.repeat(factors, lengths), Bounds(*(side * factors for side in row_bounds)), factors

    def load(
        self, cost: Reals, matrix: csr_array, row_bounds: Bounds, bounds: Bounds, units: Reals | None = None
    ) -> None:
        """Replace the program. The last basis is kept if it still fits."""
        m, n = matrix.shape
        self.units = units = np.ones(n) if units is None else units
        cost = cost * units
        data, (row_lower, row_upper), self.row_factors = self._scaled(matrix, row_bounds)
        self.cost_unit = min(1.0, abs(cost).max(initial=0)) or 1.0
        lower, upper = bounds.lower / units, bounds.upper / units
        self.highs.passModel(
            n, m, len(data), _ROWWISE, _MINIMISE, 0.0, cost / self.cost_unit, lower, upper,
            row_lower, row_upper, matrix.indptr, matrix.indices, data, np.zeros(n, np.int32),
        )  # fmt: skip
        if self.basis is not None:
            self.highs.setBasis(self.basis)

    def add_rows(self, matrix: csr_array, row_bounds: Bounds) -> None:
        data, (lower, upper), factors = self._scaled(matrix, row_bounds)
        self.row_factors = np.append(self.row_factors, factors)
        self.highs.addRows(len(lower), lower, upper, len(data), matrix.indptr[:-1], matrix.indices, data)

    def _run(self, seconds: float, overhead: float = 1.0) -> Any:
        self.set(time_limit=max(seconds, 1e-3))
        # HiGHS keeps one pool for each calling thread, and refuses to run if the host has given that another size.
        self.highspy.Highs.resetGlobalScheduler(True)
        self.highs.run()
        self.highspy.Highs.resetGlobalScheduler(True)
        pivots = max(self.highs.getInfo().simplex_iteration_count, 0) + 30
        self.effort += overhead * pivots * (_SECONDS_PER_PIVOT + _SECONDS_PER_ENTRY * self.highs.getNumNz())
        return self.highs.getModelStatus()

    def _point(self, values: Any) -> Reals:
        return np.array(values) * self.units

    def relax(self, clock: Clock) -> Reals | None:
        """Return the optimum with no integers, or None if none was found."""
        statuses = self.highspy.HighsModelStatus
        is_cold = False
        seconds = _SLICE
        while clock.remaining():
            status = self._run(self.highs.getRunTime() + min(seconds, clock.remaining()))
            self.highs.clearCallbacks()
            if status == statuses.kOptimal:
                self.basis = self.highs.getBasis()
                return self._point(self.highs.getSolution().col_value)
            if status != statuses.kTimeLimit:
                if is_cold or status in (statuses.kInfeasible, statuses.kUnbounded):
                    break
                self.highs.clearSolver()  # an old basis may be singular in the new matrix
                is_cold = True
                seconds = _SLICE
            elif not self.highs.getBasis().valid or self.highs.getInfo().simplex_iteration_count <= 0:
                # The next slice would only repeat this one, as after presolve, so the rest must run in one go.
                self.highs.cbSimplexInterrupt.subscribe(lambda event: None if clock.remaining() else event.interrupt())
                seconds = math.inf
        return None

    def duals(self) -> tuple[Reals, Reals]:
        """Return the rates at which the optimum of `relax` changes with the active bounds of the columns and rows."""
        found = self.highs.getSolution()
        return self.cost_unit / self.units * found.col_dual, self.cost_unit * self.row_factors * found.row_dual

    def solve(self, is_integer: Flags, n_nodes: int) -> Reals | None:
        """Return the best point found within `n_nodes` nodes, or None."""
        if not is_integer.any():
            return self.relax(self.clock)
        return next(iter(self.search(is_integer, None, math.inf, n_nodes, _USUAL_GAP, True)[0]), None)

    def search(
        self, is_integer: Flags, start: Reals | None, seconds: float, n_nodes: int, gap: float, with_submips: bool
    ) -> tuple[list[Reals], bool]:
        """Return the points that branch and bound improved through, the best first, and whether it ran to its end."""
        highs = self.highs
        found: list[Reals] = []
        columns = np.flatnonzero(is_integer).astype(np.int32)
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
        highs.clearSolver()
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start / self.units)
        self.set(mip_max_nodes=n_nodes, mip_rel_gap=min(gap, 1e9), **_SEARCH)
        self.set(**{f"mip_heuristic_run_{name}": with_submips for name in ("rins", "rens", "root_reduced_cost")})
        highs.cbMipImprovingSolution.subscribe(lambda event: found.append(self._point(event.data_out.mip_solution)))
        highs.cbMipInterrupt.subscribe(lambda event: None if self.clock.remaining() else event.interrupt())
        statuses = self.highspy.HighsModelStatus
        status = self._run(min(seconds, self.clock.remaining()), _SEARCH_OVERHEAD)
        highs.clearCallbacks()
        self.effort += _SEARCH_OVERHEAD * 5e-3
        if highs.getSolution().value_valid and math.isfinite(highs.getInfo().objective_function_value):
            found.append(self._point(highs.getSolution().col_value))
        return found[::-1], status in (statuses.kOptimal, statuses.kInfeasible)
