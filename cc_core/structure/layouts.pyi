from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Ints, Reals

class Layout:
    pairs: list[tuple[int, int, list[int]] | None]
    n_objects: int
    n_axes: int

def find_layout(
    terms: object,
    matrix: tuple[Reals, Ints, Ints],
    constants: Reals,
    row_bounds: Bounds,
    bounds: Bounds,
    is_integer: Flags,
    sense: float,
    usual_units: Reals,
) -> Layout | None: ...
def may_be_layout(matrix: tuple[Reals, Ints, Ints], is_integer: Flags) -> bool: ...
