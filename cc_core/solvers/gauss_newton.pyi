from cc_core.evaluation.evaluator import Evaluator
from cc_core.linalg.ldl import Ldl
from cc_core.solvers.newton import NewtonSolver
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals

class GaussNewton(NewtonSolver):
    def __init__(self, evaluator: Evaluator, ldl: Ldl) -> None: ...
    def solve(
        self,
        evaluator: Evaluator,
        x0: Reals,
        bounds: Bounds,
        row_bounds: Bounds,
        clock: Clock,
        tolerance: float,
        damping: float,
        reach: float,
        relative: float,
        max_iterations: int,
        patience: int,
        n_threads: int = 1,
    ) -> Reals: ...
