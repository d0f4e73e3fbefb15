from typing import Any

from cc_core.evaluation.evaluator import Evaluator
from cc_core.expression.graph import Functions
from cc_core.solvers.barrier import Barrier
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals

def solve_strictly(
    solver: Barrier,
    evaluator: Evaluator,
    x0: Reals,
    bounds: Bounds,
    row_bounds: Bounds,
    clock: Clock,
    settings: dict[str, Any],
    multipliers: Reals | None,
    typical_sizes: Reals,
) -> tuple[Reals, Reals, Reals] | None: ...
def is_smooth_near(functions: Functions, x: Reals, sizes: Reals) -> bool: ...
