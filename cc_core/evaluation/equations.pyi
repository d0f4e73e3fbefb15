from cc_core.expression.graph import Functions
from cc_core.support.types import Ints, Reals

class Equations:
    size: int
    n_blocks: int
    work: float
    x: Reals
    def __init__(
        self,
        functions: Functions,
        rows: Ints,
        variables: Ints,
        starts: Ints,
        targets: Reals,
        x: Reals,
        n_threads: int = 1,
    ) -> None: ...
    def reset(self, x: Reals) -> None: ...
    def values(self, block: int) -> Reals: ...
    def pattern(self, block: int) -> tuple[Ints, Ints]: ...
    def degrees(self, block: int) -> Ints: ...
    def linearisation(self, block: int, values: Reals) -> tuple[Reals, Reals, Reals]: ...
