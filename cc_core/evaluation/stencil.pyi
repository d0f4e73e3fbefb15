from collections.abc import Callable

from numpy.typing import ArrayLike

from cc_core.support.bounds import Bounds
from cc_core.support.types import Ints, Reals

class Stencil:
    rows: Ints
    columns: Ints
    n_rows: int
    n: int
    n_colours: int
    def __init__(self, rows: ArrayLike, columns: ArrayLike, n_rows: int, n: int) -> None: ...
    def secants(self, function: Callable[[Reals], Reals], x: Reals, here: Reals, ends: Reals) -> Reals: ...
    def slopes(
        self,
        function: Callable[[Reals], Reals],
        x: Reals,
        here: Reals,
        bounds: Bounds,
        first_steps: Reals,
        longest_steps: Reals,
    ) -> Reals: ...
