from collections.abc import Callable, Iterable

from cc_core.expression.calls import Call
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
    pairs: list[tuple[int, int, float]]
    set_numbers: dict[int, float]
    set_weights: dict[int, float]
    maximize: bool
    has_start: bool
    wants_suffixes: bool
    n_objectives: int
    def __init__(
        self,
        data: bytes,
        find_call: Callable[[str, list[bytes | float | None]], Call],
        zeroed: Iterable[tuple[int, int]] = (),
    ) -> None: ...
