from cc_core.support.types import Flags, Reals

def vote(
    points: Reals,
    directions: Reals,
    failed: Flags | None,
    lower: Reals,
    upper: Reals,
    outer_width: Reals | None,
    uniform: Reals,
    n_threads: int,
) -> Reals: ...
