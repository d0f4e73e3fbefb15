from typing import Any

from cc_core.evaluation.evaluator import Evaluator
from cc_core.support.types import Ints

class CallbackEvaluator(Evaluator):
    source: Any
    def __init__(
        self, source: Any, n: int, pattern: tuple[Ints, Ints], hessian_pattern: tuple[Ints, Ints] | None = None
    ) -> None: ...
    def with_source(self, source: Any) -> CallbackEvaluator: ...
