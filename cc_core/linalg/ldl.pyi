from cc_core.linalg.symbolic import Symbolic
from cc_core.support.clock import Clock
from cc_core.support.types import Ints, Reals

class Ldl:
    symbolic: Symbolic
    n_threads: int
    threshold: float
    n_zero: int
    n_delayed: int
    def __init__(self, symbolic: Symbolic, instruction_set: str | None = None) -> None: ...
    def factorise(self, entries: Reals, diagonal: Reals, quasi_definite: bool, clock: Clock) -> int: ...
    def solution(self, rhs: Reals) -> Reals: ...
    def matrix(self) -> tuple[Ints, Ints, Reals, Reals]: ...
