"""The keywords that every method shares."""

import dataclasses
import math

from ccsolve.model.problem import TOLERANCE
from ccsolve.support.options import Options, option


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """The budget and the other settings that every method shares."""

    time_limit: float | None = option(None, "the time limit of the whole search, in seconds")
    max_launches: int | None = option(None, "the largest number of launches of a local solver")
    target: float | None = option(None, "stop at a feasible point whose objective is this good", low=-math.inf)
    gap: float | None = option(None, "have SCIP bound the optimum, and stop within this relative gap of the bound")
    launch_time_limit: float | None = option(None, "the time limit of one launch, in seconds")
    seed: int = option(0, "the seed of the random numbers")
    threads: int | None = option(
        None, "the number of busy threads and workers; by default OMP_NUM_THREADS or all cores", low=1
    )
    tolerance: float = option(TOLERANCE, "the largest violation of a feasible point", low=1e-12, high=1)
    max_optima: int = option(50, "the number of distinct optima to keep", low=1)
    lookahead: int = option(4, "the number of launches begun ahead of their results in a repeatable search", low=1)
