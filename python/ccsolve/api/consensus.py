"""The public `consensus` checks its arguments and runs constraint consensus."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core.support.clock import Clock
from cc_core.support.errors import ModelError
from cc_core.support.threads import openmp_threads
from ccsolve.model.sources.load import load_problem
from ccsolve.starts.consensus import ConsensusResult, run_from

_NO_LIMIT = Clock()  # calls can share it, because the core only reads the clock that it is given


def _check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def consensus(
    model: Any,
    x0: ArrayLike,
    rule: str = "basic",
    augment: int = 3,
    quadratic: str | None = None,
    rows: str = "all",
    keep: str = "best",
    alpha: float = 1e-3,
    beta: float = 1e-6,
    max_iterations: int = 100,
    threads: int | None = None,
    *,
    prog_max: float = math.inf,
    time_limit: float | None = None,
) -> ConsensusResult:
    """Run constraint consensus from the point, or each of the rows, of `x0`.

    rule: how feasibility vectors combine: basic, sum, dbavg, dbmax, fdfar, fdnear, farthest or average.
    augment: the second step of each cycle of this many is a secant step; 0 turns that off.
    quadratic: use quadratic feasibility vectors for the "quadratic" or all "nonlinear" rows.
    rows: whether "all" rows take part, or only the "nonlinear" ones.
    keep: return the least violated iterate ("best") or the "last".
    alpha, beta: stop when no feasibility vector is longer than alpha, or a step is shorter than beta.
    prog_max: stop when a step is this many times as long as the one before.
    time_limit: seconds for all the starts together.
    """
    problem = load_problem(model)
    if cause := problem.crossed_bounds():
        raise ModelError(cause)
    if problem.disjunctions is not None:
        warnings.warn("consensus cannot honour complementarity or SOS constraints, and leaves them out", stacklevel=2)
    if (quadratic, rows, keep) != (None, "all", "best"):  # on a small model, microseconds count
        _check_choice("quadratic", quadratic, (None, "quadratic", "nonlinear"))
        _check_choice("rows", rows, ("all", "nonlinear"))
        _check_choice("keep", keep, ("best", "last"))
    starts = np.ascontiguousarray(x0, float)
    if starts.ndim > 2 or starts.shape[-1] != problem.n_variables:
        raise ValueError(f"x0 has shape {starts.shape}, but the model has {problem.n_variables} variables")
    if time_limit is not None and not time_limit >= 0:
        raise ValueError(f"time_limit must not be negative, not {time_limit}")
    clock = _NO_LIMIT if time_limit is None else Clock(time_limit)
    n_threads = openmp_threads(threads)
    return run_from(
        problem, starts, clock, n_threads, rule, augment, alpha, beta, max_iterations, prog_max, keep, quadratic, rows
    )
