"""Constraint consensus: move points towards feasibility with first derivatives alone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core._clock import Clock
from cc_core._consensus import run_consensus
from cc_core._errors import ModelError
from cc_core._run import STATUSES
from cc_core._threads import openmp_threads
from ccsolve.model.load import load
from ccsolve.model.model import Model

_STATUS_NAMES = np.array(STATUSES)


@dataclass(eq=False)
class ConsensusResult:
    """Each field has one entry a start, or is a single value if `x0` was a single point."""

    x: Any
    max_violation: Any  # of the constraints at x; infinite if one is undefined there
    iterations: Any
    status: Any  # success, short_step, diverging, iteration_limit, time_limit or undefined
    direction: Any  # the consensus vector at the last iterate, if keep="last"; else None
    longest: Any  # the length of the longest feasibility vector there
    n_errors: Any  # the violated rows that sat out there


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
    _clock: Clock | None = None,
) -> ConsensusResult:
    """Run constraint consensus from the point, or each of the rows, of `x0`.

    rule: how feasibility vectors combine: basic, sum, dbavg, dbmax, fdfar or fdnear.
    augment: the second step of each cycle of this many is a secant step; 0 turns that off.
    quadratic: use quadratic feasibility vectors for the "quadratic" or all "nonlinear" rows.
    rows: whether "all" rows take part, or only the "nonlinear" ones.
    keep: return the least violated iterate ("best") or the "last".
    alpha, beta: stop when no feasibility vector is longer than alpha, or a step is shorter than beta.
    prog_max: stop when a step is this many times as long as the one before.
    time_limit: seconds for all the starts together.
    """
    loaded = model if type(model) is Model else load(model)
    if loaded._crossings and loaded._crossed():
        raise ModelError(loaded._crossed())
    if (quadratic, rows, keep) != (None, "all", "best"):  # on a small model, microseconds count
        _check_choice("quadratic", quadratic, (None, "quadratic", "nonlinear"))
        _check_choice("rows", rows, ("all", "nonlinear"))
        _check_choice("keep", keep, ("best", "last"))
    starts = np.ascontiguousarray(x0, float)
    if starts.ndim > 2 or starts.shape[-1] != loaded.n_variables:
        raise ValueError(f"x0 has shape {starts.shape}, but the model has {loaded.n_variables} variables")
    if time_limit is not None and not time_limit >= 0:
        raise ValueError(f"time_limit must not be negative, not {time_limit}")
    curved = None
    if quadratic:
        curved = loaded._degrees[:-1] == 2 if quadratic == "quadratic" else loaded._degrees[:-1] > 1
    x, direction, lengths, counts = run_consensus(
        loaded._evaluator,
        starts if starts.ndim == 2 else starts[None],
        loaded._limits,
        loaded._degrees[:-1] > 1 if rows == "nonlinear" else None,
        curved,
        (rule, augment, keep == "best", max_iterations, alpha, beta, prog_max),
        keep == "last",
        openmp_threads(threads),
        _clock or Clock(math.inf if time_limit is None else time_limit),
    )
    if starts.ndim == 2:
        return ConsensusResult(x, lengths[0], counts[1], _STATUS_NAMES[counts[2]], direction, lengths[1], counts[0])
    (violation, longest), (n_errors, iterations, status) = lengths[:, 0].tolist(), counts[:, 0].tolist()
    last = None if direction is None else direction[0]
    return ConsensusResult(x[0], violation, iterations, STATUSES[status], last, longest, n_errors)
