from collections.abc import Iterable

from cc_core.expression.graph import Functions
from cc_core.support.types import Flags, Reals

class NlFile:
    functions: Functions
    lower: Reals
    upper: Reals
    row_lower: Reals
    row_upper: Reals
    x0: Reals
    is_integer: Flags
    scaling_factors: Reals | None
    vbtol: float | None
    options: tuple[int, ...]
    stray: set[tuple[int, int]]
    maximize: bool
    has_start: bool
    n_objectives: int
    def __init__(self, data: bytes, zeroed: Iterable[tuple[int, int]] = ()) -> None: ...
