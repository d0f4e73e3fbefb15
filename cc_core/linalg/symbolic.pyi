from cc_core.support.clock import Clock
from cc_core.support.types import Ints

class Symbolic:
    size: int
    n_entries: int
    n_border: int
    n_stored: int
    n_fronts: int
    flops: float
    def __init__(
        self, size: int, rows: Ints, columns: Ints, clock: Clock, most_flops: float = ..., n_border: int = 0
    ) -> None: ...
