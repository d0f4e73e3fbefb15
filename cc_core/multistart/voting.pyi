from cc_core.support.types import Flags, Reals

def vote(
    points: Reals,
    directions: Reals,
    failed: Flags,
    lower: Reals,
    upper: Reals,
    outer_width: Reals,
    uniform: Reals,
    n_threads: int,
) -> Reals: ...
