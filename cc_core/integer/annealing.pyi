from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Ints, Reals

class Annealer:
    work: float
    def __init__(
        self,
        matrix: tuple[Reals, Ints, Ints],
        constants: Reals,
        products: tuple[Ints, Ints, Reals],
        bounds: Bounds,
        row_bounds: Bounds,
    ) -> None: ...
    def anneal(self, x0: Reals, work: float, hottest: float, coldest: float, seed: int, clock: Clock) -> Reals: ...
