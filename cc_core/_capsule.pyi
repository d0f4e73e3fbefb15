from typing import Any

from numpy.typing import NDArray

from cc_core.support.types import Flags, Reals

capsule: object

def step_on_csr(
    indptr: NDArray[Any],
    indices: NDArray[Any],
    data: Reals,
    n: int,
    values: Reals,
    row_lower: Reals,
    row_upper: Reals,
    selected: Flags | None,
    rule: str,
    alpha: float,
) -> tuple[Reals, float, float, int]: ...
def vectors_on_csr(
    indptr: NDArray[Any],
    indices: NDArray[Any],
    data: Reals,
    n: int,
    values: Reals,
    row_lower: Reals,
    row_upper: Reals,
    selected: Flags | None,
) -> tuple[Reals, Reals]: ...
