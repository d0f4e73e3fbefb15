from cc_core.evaluation.evaluator import Evaluator
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals

class MatrixFree:
    iterations: int
    n_evaluations: int
    n_products: int
    def __init__(
        self, evaluator: Evaluator, bounds: Bounds, row_bounds: Bounds, clock: Clock, n_threads: int = 1
    ) -> None: ...
    def solve(self, x0: Reals, tolerance: float, patience: int, descent: float = 0.0) -> tuple[Reals, bool]: ...
