from cc_core.expression.graph import Functions
from cc_core.support.types import Flags, Ints

def separations(functions: Functions, chosen: Flags) -> tuple[Ints, Ints]: ...
