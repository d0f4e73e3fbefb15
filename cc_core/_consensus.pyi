from cc_core._clock import Clock
from cc_core._evaluator import Evaluator
from cc_core._types import Bounds, Flags, Ints, Reals

def run_consensus(
    evaluator: Evaluator,
    starts: Reals,
    bounds: Bounds,
    selected: Flags | None,
    curved: Flags | None,
    settings: tuple[str, int, bool, int, float, float, float],
    with_directions: bool,
    n_threads: int,
    clock: Clock,
) -> tuple[Reals, Reals | None, Reals, Ints]: ...
