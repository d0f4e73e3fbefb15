from cc_core.support.clock import Clock
from cc_core.support.types import Ints, Reals

class Lu:
    size: int
    flops: float
    def __init__(self, indptr: Ints, indices: Ints, clock: Clock) -> None: ...
    def solution(self, entries: Reals, rhs: Reals, clock: Clock) -> Reals: ...
