"""Constraint consensus: move points towards feasibility with first derivatives alone."""

import math
from dataclasses import dataclass
from typing import Any

from cc_core.consensus.batch import run_consensus
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.model.problem import Problem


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
    fields = run_consensus(
        problem.evaluator,
        starts,
        problem.bounds,
        problem.row_bounds,
        problem.degrees[:-1] > 1 if rows == "nonlinear" else None,
        curved,
        (rule, augment, keep == "best", max_iterations, alpha, beta, prog_max),
        keep == "last",
        threads,
        clock,
    )
    return ConsensusResult(*fields)
