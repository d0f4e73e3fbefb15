from cc_core.evaluation.evaluator import Evaluator
from cc_core.linalg.ldl import Ldl
from cc_core.linalg.symbolic import Symbolic
from cc_core.support.clock import Clock

def analyse(evaluator: Evaluator, with_hessian: bool, clock: Clock, most_flops: float = ...) -> Symbolic: ...

class NewtonSolver:
    ldl: Ldl
    iterations: int
    n_evaluations: int
    n_factorizations: int
