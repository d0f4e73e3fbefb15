from collections.abc import Sequence

from cc_core.expression.squares import Shape
from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Reals

class FitStarts:
    n: int
    is_periodic: bool
    guess: Reals | None
    def __init__(
        self,
        shapes: Sequence[Shape],
        is_linear: Flags,
        bounds: Bounds,
        axes: Reals | None = None,
        guess: Reals | None = None,
        seed: int = 0,
    ) -> None: ...
    def sample(self) -> Reals: ...
