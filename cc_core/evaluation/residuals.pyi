from collections.abc import Callable, Sequence
from typing import Any

from cc_core.expression.squares import Shape
from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Reals

class Residuals:
    n: int
    m: int
    effort: float
    n_evaluations: int
    n_jacobians: int
    accuracy: float
    is_linear: Flags
    rows: Indices
    error: BaseException | None

class ShapeResiduals(Residuals):
    def __init__(self, shapes: Sequence[Shape], n: int) -> None: ...

class CallbackResiduals(Residuals):
    def __init__(
        self,
        function: Callable[[Reals], Any],
        jacobian: Callable[[Reals], Any] | None,
        m: int,
        bounds: Bounds,
        size: float = 0,
    ) -> None: ...
    def assume_linear(self, is_linear: Flags) -> None: ...
    def find_linear(self, points: Sequence[Reals]) -> None: ...
