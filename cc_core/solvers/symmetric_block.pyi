from cc_core.support.clock import Clock
from cc_core.support.types import Indices, Ints

class SymmetricBlock:
    def __init__(self, rows: Indices, columns: Ints, diagonal: Ints, n_threads: int, clock: Clock) -> None: ...
