from collections.abc import Callable
from typing import Any

from cc_core.evaluation.evaluator import Evaluator
from cc_core.linalg.ldl import Ldl
from cc_core.solvers.gauss_newton import GaussNewton
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals

class Barrier:
    ldl: Ldl
    iterations: int
    n_evaluations: int
    n_factorizations: int
    n_restorations: int
    @property
    def ending(self) -> str: ...
    def __init__(
        self, evaluator: Evaluator, ldl: Ldl, last_resort: GaussNewton, write: Callable[[str], object] = ...
    ) -> None: ...
    def solve(
        self,
        evaluator: Evaluator,
        x0: Reals,
        bounds: Bounds,
        row_bounds: Bounds,
        clock: Clock,
        settings: dict[str, Any],
        multipliers: Reals | None = None,
        n_threads: int = 1,
    ) -> tuple[Reals, bool, Reals]: ...
