import enum

from cc_core.support.bounds import Bounds
from cc_core.support.types import Ints, Reals

class Move(enum.IntFlag):
    SMALL = ...
    WIDE = ...
    PERTURBED = ...
    REARRANGED = ...

class Draws:
    def __init__(
        self,
        bounds: Bounds,
        units: Reals,
        suggested: Bounds | None = None,
        separations: tuple[Ints, Ints] | None = None,
        may_swap: bool = True,
    ) -> None: ...
    def __call__(self, move: Move, seed: int, turn: int = 0, parent: Reals | None = None) -> Reals: ...
