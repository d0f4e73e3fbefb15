from cc_core.evaluation.equations import Equations
from cc_core.support.types import Reals

def across_poles(equations: Equations, block: int, x: Reals, lower: Reals, upper: Reals) -> Reals: ...
