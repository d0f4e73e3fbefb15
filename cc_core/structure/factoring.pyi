from cc_core.expression.graph import Functions
from cc_core.support.types import Flags, Ints, Reals

def factor_out(
    functions: Functions, is_binary: Flags, is_whole: Flags
) -> tuple[Functions, Ints, tuple[Reals, Ints, Ints], Reals]: ...
