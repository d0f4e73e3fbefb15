from cc_core.evaluation.evaluator import Evaluator
from cc_core.expression.graph import Functions
from cc_core.support.types import Ints

class TapeEvaluator(Evaluator):
    functions: Functions
    n_shapes: int
    def __init__(self, functions: Functions, instruction_set: str | None = None) -> None: ...
    def row_patterns(self) -> Ints: ...
