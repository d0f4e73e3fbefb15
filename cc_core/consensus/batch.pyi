from typing import Any

from cc_core.evaluation.evaluator import Evaluator
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Flags, Reals

def run_consensus(
    evaluator: Evaluator,
    x0: Reals,
    bounds: Bounds,
    row_bounds: Bounds,
    selected: Flags | None,
    curved: Flags | None,
    settings: tuple[str, int, bool, int, float, float, float],
    with_directions: bool,
    n_threads: int,
    clock: Clock,
) -> tuple[Reals, Any, Any, Any, Reals | None, Any, Any]: ...
