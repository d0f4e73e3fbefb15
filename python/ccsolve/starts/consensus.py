"""Constraint consensus: move points towards feasibility with first derivatives alone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cc_core.consensus.batch import run_consensus
from cc_core.consensus.workspace import STATUSES
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.model.problem import Problem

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


def run_from(
    problem: Problem,
    starts: Reals,
    clock: Clock,
    threads: int,
    rule: str,
    augment: int,
    alpha: float,
    beta: float,
    max_iterations: int,
    prog_max: float = math.inf,
    keep: str = "best",
    quadratic: str | None = None,
    rows: str = "all",
) -> ConsensusResult:
    """Run consensus from one start or a stack of them. `ccsolve.consensus` explains the arguments."""
    curved = None
    if quadratic:
        curved = problem.degrees[:-1] == 2 if quadratic == "quadratic" else problem.degrees[:-1] > 1
    x, direction, lengths, counts = run_consensus(
        problem.evaluator,
        starts if starts.ndim == 2 else starts[None],
        problem.bounds,
        problem.row_bounds,
        problem.degrees[:-1] > 1 if rows == "nonlinear" else None,
        curved,
        (rule, augment, keep == "best", max_iterations, alpha, beta, prog_max),
        keep == "last",
        threads,
        clock,
    )
    if starts.ndim == 2:
        return ConsensusResult(x, lengths[0], counts[1], _STATUS_NAMES[counts[2]], direction, lengths[1], counts[0])
    violation, longest = lengths[:, 0].tolist()
    n_errors, iterations, status = counts[:, 0].tolist()
    last = None if direction is None else direction[0]
    return ConsensusResult(x[0], violation, iterations, STATUSES[status], last, longest, n_errors)
