from cc_core._evaluator import Evaluator
from cc_core._graph import Functions
from cc_core._types import Ints

class TapeEvaluator(Evaluator):
    functions: Functions
    n_shapes: int
    def __init__(self, functions: Functions, instruction_set: str | None = None) -> None: ...
    def row_patterns(self) -> Ints: ...
