from cc_core.evaluation.evaluator import Evaluator
from cc_core.linalg.ldl import Symbolic
from cc_core.solvers.gauss_newton import GaussNewton
from cc_core.solvers.primal_dual import PrimalDual
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals

class Barrier(PrimalDual):
    def __init__(self, evaluator: Evaluator, symbolic: Symbolic, restorer: GaussNewton) -> None: ...
    def solve(
        self,
        evaluator: Evaluator,
        x0: Reals,
        bounds: Bounds,
        row_bounds: Bounds,
        clock: Clock,
        sense: float,
        tolerance: float,
        mu: float,
        push: float,
        until_feasible: bool,
        max_iterations: int,
    ) -> tuple[Reals, bool, Reals]: ...
