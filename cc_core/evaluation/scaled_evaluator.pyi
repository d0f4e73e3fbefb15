from cc_core.evaluation.evaluator import Evaluator
from cc_core.support.types import Reals

class ScaledEvaluator(Evaluator):
    def __init__(self, original: Evaluator, units: Reals, factors: Reals) -> None: ...
