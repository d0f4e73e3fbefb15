from cc_core._clock import Clock
from cc_core._evaluator import Evaluator
from cc_core._ldl import Symbolic

def analyse(evaluator: Evaluator, with_hessian: bool, clock: Clock) -> Symbolic: ...

class NewtonSolver:
    iterations: int
    n_evaluations: int
    n_factorizations: int
