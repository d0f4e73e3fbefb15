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

_ROWWISE, _MINIMISE = 2, 1
_SLICE = 0.3  # seconds of the simplex method between looks at the clock, which an interrupt may have stopped
_SECONDS_PER_PIVOT, _SECONDS_PER_ENTRY = 1e-5, 2e-9  # for effort; see `effort.py`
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

        self.clock, self.highspy, self.highs = clock, highspy, highspy.Highs()
        self.set(output_flag=False, threads=1, random_seed=seed % (1 << 31), **options)
        self.effort = 0.0
        self.basis: Any = None

    def set(self, **options: Any) -> None:
        """An option that an older HiGHS lacks is passed over: each only tunes it."""
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def _scaled(self, matrix: csr_array, row_bounds: Bounds) -> tuple[Reals, Reals, Reals]:
        data, lengths, largest = (
            matrix.data * self.units[matrix.indices],
            np.diff(matrix.indptr),
            np.ones(matrix.shape[0]),
        )
        largest[lengths > 0] = np.maximum.reduceat(abs(data), matrix.indptr[:-1][lengths > 0])
        factors = 1 / np.where((largest > 0) & (largest < 1), largest, 1.0)
        return data * np.repeat(factors, lengths), row_bounds.lower * factors, row_bounds.upper * factors

    def load(self, cost: Reals, matrix: csr_array, row_bounds: Bounds, bounds: Bounds, units: Reals) -> None:
        """The last basis is kept if it still fits."""
        self.units, (m, n), cost = units, matrix.shape, cost * units
        data, row_lower, row_upper = self._scaled(matrix, row_bounds)
        self.cost_unit = min(1.0, abs(cost).max(initial=0)) or 1.0
        lower, upper = bounds.lower / units, bounds.upper / units
        self.highs.passModel(
            n, m, len(data), _ROWWISE, _MINIMISE, 0.0, cost / self.cost_unit, lower, upper,
            row_lower, row_upper, matrix.indptr, matrix.indices, data, np.zeros(n, np.int32),
        )  # fmt: skip
        if self.basis is not None:
            self.highs.setBasis(self.basis)

    def add_rows(self, matrix: csr_array, row_bounds: Bounds) -> None:
        data, lower, upper = self._scaled(matrix, row_bounds)
        self.highs.addRows(len(lower), lower, upper, len(data), matrix.indptr[:-1], matrix.indices, data)

    def _run(self, seconds: float) -> Any:
        self.set(time_limit=max(seconds, 1e-3))
        # HiGHS keeps one pool for each calling thread, and refuses to run if the host has given that another size.
        self.highspy.Highs.resetGlobalScheduler(True)
        self.highs.run()
        self.highspy.Highs.resetGlobalScheduler(True)
        pivots = max(self.highs.getInfo().simplex_iteration_count, 0) + 30
        self.effort += pivots * (_SECONDS_PER_PIVOT + _SECONDS_PER_ENTRY * self.highs.getNumNz())
        return self.highs.getModelStatus()

    def _point(self, values: Any) -> Reals:
        return np.array(values) * self.units

    def relax(self, clock: Clock) -> Reals | None:
        """The optimum with no integers; None if none was found."""
        statuses, is_cold = self.highspy.HighsModelStatus, False
        while clock.remaining():
            status = self._run(self.highs.getRunTime() + min(_SLICE, clock.remaining()))
            if status == statuses.kOptimal:
                self.basis = self.highs.getBasis()
                return self._point(self.highs.getSolution().col_value)
            if status == statuses.kTimeLimit:
                continue
            if is_cold or status in (statuses.kInfeasible, statuses.kUnbounded):
                break
            self.highs.clearSolver()  # an old basis may be singular in the new matrix
            is_cold = True
        return None

    def search(
        self, is_integer: Flags, start: Reals | None, seconds: float, n_nodes: int, gap: float, with_submips: bool
    ) -> tuple[list[Reals], bool]:
        """The points that it improved through, the best first; and whether it ran to its end."""
        highs, found, columns = self.highs, [], np.flatnonzero(is_integer).astype(np.int32)
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
        highs.clearSolver()
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start / self.units)
        self.set(mip_max_nodes=n_nodes, mip_rel_gap=min(gap, 1e9), **_SEARCH)
        self.set(**{f"mip_heuristic_run_{name}": with_submips for name in ("rins", "rens", "root_reduced_cost")})
        highs.cbMipImprovingSolution.subscribe(lambda event: found.append(self._point(event.data_out.mip_solution)))
        highs.cbMipInterrupt.subscribe(lambda event: None if self.clock.remaining() else event.interrupt())
        status, statuses = self._run(min(seconds, self.clock.remaining())), self.highspy.HighsModelStatus
        highs.clearCallbacks()
        self.effort += 5e-3
        if highs.getSolution().value_valid and math.isfinite(highs.getInfo().objective_function_value):
            found.append(self._point(highs.getSolution().col_value))
        return found[::-1], status in (statuses.kOptimal, statuses.kInfeasible)
