from typing import Any

from cc_core.evaluation.equations import Equations
from cc_core.solvers.symmetric_block import SymmetricBlock
from cc_core.support.clock import Clock
from cc_core.support.types import Flags, Ints, Reals

class BlockSolver:
    iterations: int
    def __init__(self, equations: Equations, tolerance: float, clock: Clock) -> None: ...
    def solve(
        self,
        block: int,
        x: Reals,
        lower: Reals,
        upper: Reals,
        is_capped: Flags,
        shifted: Ints,
        settings: dict[str, Any],
        symmetric: SymmetricBlock | None,
    ) -> bool: ...
    def solve_single_rows(self, block: int, lower: Reals, upper: Reals) -> int: ...
