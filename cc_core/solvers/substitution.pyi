from cc_core.evaluation.equations import Equations
from cc_core.support.types import Ints, Reals

def substitute(equations: Equations, block: int, x: Reals, lower: Reals, upper: Reals, tears: Ints) -> Reals: ...
