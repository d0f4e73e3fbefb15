from cc_core.evaluation.evaluator import Evaluator
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Ints, Reals

def simple_search(
    evaluator: Evaluator,
    points: Reals,
    starts: Ints,
    bounds: Bounds,
    row_bounds: Bounds,
    sense: float,
    improvement: float,
    max_failures: int,
    max_iterations: int,
    seed: int,
    n_threads: int,
    clock: Clock,
) -> tuple[Reals, Reals]: ...
