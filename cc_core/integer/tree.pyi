from collections.abc import Callable

from cc_core.expression.propagate import Propagator
from cc_core.support.bounds import Bounds
from cc_core.support.types import Indices, Reals

class Tree:
    pseudocosts: Reals
    n_nodes: int
    is_settled: bool
    is_exhausted: bool
    def __init__(
        self, integers: Indices, bounds: Bounds, units: Reals, x0: Reals, seed: int, pseudocosts: Reals | None = None
    ) -> None: ...
    def grow(
        self,
        relax: Callable[[Reals, Reals, Reals, Reals | None], tuple[Reals, float, bool, bool, Reals | None]],
        propagator: Propagator | None,
        accept: Callable[[Reals, Reals, Reals], float],
        ceiling: float,
        takes_doubtful: bool = False,
    ) -> bool: ...
