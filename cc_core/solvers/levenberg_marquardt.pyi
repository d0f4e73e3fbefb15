from typing import Any, NamedTuple

from cc_core.evaluation.residuals import Residuals
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals

LOSSES: tuple[str, ...]

class End(NamedTuple):
    x: Reals
    cost: float
    squares: float
    converged: bool
    triangle: Reals
    term_size: float

class LevenbergMarquardt:
    residuals: Residuals
    clock: Clock
    max_iterations: int
    iterations: int
    def __init__(self, residuals: Residuals, bounds: Bounds, loss: Any = "linear", loss_scale: float = 1) -> None: ...
    def solve(
        self,
        start: Reals,
        eliminates: bool = False,
        max_iterations: int = 200,
        damping: float = 1e-3,
        tolerance: float = 1e-9,
    ) -> End: ...
    def cost_at(self, x: Reals) -> float: ...
    def refine(self, start: Reals) -> End: ...
    def matrix(self, x: Reals, derivatives: bool = True) -> Reals: ...
