from cc_core._clock import Clock
from cc_core._evaluator import Evaluator
from cc_core._gauss_newton import GaussNewton
from cc_core._ldl import Symbolic
from cc_core._primal_dual import PrimalDual
from cc_core._types import Bounds, Reals

class Barrier(PrimalDual):
    def __init__(self, evaluator: Evaluator, symbolic: Symbolic, restorer: GaussNewton) -> None: ...
    def solve(
        self,
        x0: Reals,
        bounds: Bounds,
        clock: Clock,
        sense: float,
        tolerance: float,
        mu: float,
        push: float,
        until_feasible: bool,
        max_iterations: int,
    ) -> tuple[Reals, bool, Reals]: ...
