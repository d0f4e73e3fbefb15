from cc_core.expression.graph import Functions
from cc_core.support.types import Flags, Reals

def domain_rows(functions: Functions) -> tuple[Functions, Reals, Reals]: ...

class Propagator:
    def __init__(
        self,
        functions: Functions,
        row_lower: Reals,
        row_upper: Reals,
        is_integer: Flags | None,
        slack: float,
        chosen: Flags | None = None,
    ) -> None: ...
    def tighten(self, lower: Reals, upper: Reals, max_rounds: int) -> tuple[Reals, Reals] | None: ...
    def involved_rows(self) -> Flags: ...
