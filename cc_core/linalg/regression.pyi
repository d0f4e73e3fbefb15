from collections.abc import Iterable

from cc_core.support.types import Ints, Reals

def robust_fit(
    indptr: Ints,
    indices: Ints,
    data: Reals,
    targets: Reals,
    weights: Reals,
    priors: Reals,
    prior_weights: Reals,
    corners: Iterable[float],
    max_iterations: int,
    least_gain: float,
) -> tuple[Reals, float]: ...
