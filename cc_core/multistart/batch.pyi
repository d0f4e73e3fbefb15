from typing import Any

from numpy.typing import ArrayLike

from cc_core.evaluation.evaluator import Evaluator
from cc_core.multistart.draws import Draws
from cc_core.solvers.barrier import Barrier
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals

class Walks:
    points: Reals
    ends: Reals
    def __init__(self, points: ArrayLike, ends: ArrayLike | None = None) -> None: ...
    @staticmethod
    def joined(parts: list[Walks]) -> Walks: ...
    def split(self) -> list[Walks]: ...

def run_batch(
    solvers: list[Barrier],
    evaluator: Evaluator,
    units: Reals,
    anchor: Reals,
    bounds: Bounds,
    row_bounds: Bounds,
    draws: Draws,
    walks: Walks,
    plan: dict[str, Any],
    settings: dict[str, Any],
    seed: int,
    most: int,
    clock: Clock,
) -> tuple[int, list[tuple[Reals, bool, Reals, int]]]: ...
