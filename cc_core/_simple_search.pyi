from cc_core._clock import Clock
from cc_core._evaluator import Evaluator
from cc_core._types import Bounds, Ints, Reals

def simple_search(
    evaluator: Evaluator,
    points: Reals,
    starts: Ints,
    bounds: Bounds,
    sense: float,
    improvement: float,
    max_failures: int,
    max_iterations: int,
    seed: int,
    n_threads: int,
    clock: Clock,
) -> tuple[Reals, Reals]: ...
