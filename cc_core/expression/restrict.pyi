from cc_core.expression.graph import Functions
from cc_core.support.types import Ints, Reals

def restrict(whole: Functions, rows: Ints, columns: Ints, x: Reals, n_extra: int = 0) -> Functions: ...
