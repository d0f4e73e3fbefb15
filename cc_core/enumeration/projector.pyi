from typing import Self

from cc_core.evaluation.evaluator import Evaluator
from cc_core.solvers.gauss_newton import GaussNewton
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Flags

class Projector:
    effort: float
    def __init__(
        self,
        solver: GaussNewton,
        evaluator: Evaluator,
        bounds: Bounds,
        row_bounds: Bounds,
        is_integer: Flags,
        tolerance: float,
        efforts: tuple[float, float],
        seed: int,
        clock: Clock,
    ) -> None: ...
    def __enter__(self) -> Self: ...
    def __exit__(self, *_: object) -> None: ...
