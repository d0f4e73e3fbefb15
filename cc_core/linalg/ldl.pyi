from cc_core.support.clock import Clock
from cc_core.support.types import Ints, Reals

class Symbolic:
    size: int
    n_entries: int
    n_stored: int
    flops: float
    def __init__(self, size: int, rows: Ints, columns: Ints, clock: Clock) -> None: ...

class Ldl:
    def __init__(self, symbolic: Symbolic, instruction_set: str | None = None) -> None: ...
    def factorise(self, entries: Reals, diagonal: Reals, quasi_definite: bool, clock: Clock) -> int: ...
    def solution(self, rhs: Reals) -> Reals: ...
