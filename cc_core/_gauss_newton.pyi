from cc_core._clock import Clock
from cc_core._evaluator import Evaluator
from cc_core._ldl import Symbolic
from cc_core._newton import NewtonSolver
from cc_core._types import Bounds, Reals

class GaussNewton(NewtonSolver):
    def __init__(self, evaluator: Evaluator, symbolic: Symbolic) -> None: ...
    def solve(
        self,
        x0: Reals,
        bounds: Bounds,
        clock: Clock,
        tolerance: float,
        damping: float,
        reach: float,
        relative: float,
        max_iterations: int,
        patience: int,
    ) -> Reals: ...
