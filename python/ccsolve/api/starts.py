"""Lee and Wah's start points, each on its own, for any solver."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

from cc_core.support.clock import Clock
from cc_core.support.errors import ModelError
from cc_core.support.types import Reals
from ccsolve.methods.auto.loop import quick_auto
from ccsolve.methods.nested import NestedSolver
from ccsolve.model.problem import Problem
from ccsolve.model.sources.load import load_problem
from ccsolve.presolve.structure import RowOrder
from ccsolve.search.settings import Settings
from ccsolve.starts.shapes import carry_over
from ccsolve.starts.smaller import by_sampling, by_stretching


def _tools(time_limit: float | None, seed: int) -> tuple[NestedSolver, Clock]:
    settings = Settings(time_limit=time_limit, seed=seed)
    return NestedSolver(quick_auto, settings.seed), Clock(
        math.inf if settings.time_limit is None else settings.time_limit
    )


def _layout(source: Any) -> RowOrder:
    if not (problem := load_problem(source)).functions:
        raise ModelError("this start point needs a .nl or Pyomo model: Python functions cannot be cut into parts")
    return RowOrder(problem)


def start_by_sampling(model: Any, *, time_limit: float | None = None, seed: int = 0) -> Reals:
    """Technique A, for rows that are independent but for a few global variables: solve a sample and interpolate."""
    small, clock = _tools(time_limit, seed)
    return by_sampling(_layout(model), functools.partial(small, clock))


def start_by_stretching(model: Any, *, share: float = 0.1, time_limit: float | None = None, seed: int = 0) -> Reals:
    """Technique B1, for rows that form a chain: solve the first `share` of them and stretch that solution."""
    if not 0 < share <= 1:
        raise ValueError(f"share must be above 0 and at most 1, not {share}")
    small, clock = _tools(time_limit, seed)
    return by_stretching(_layout(model), functools.partial(small, clock), share)


def start_by_extrapolation(
    family: Callable[[int], Any],
    size: int,
    small_sizes: Sequence[int],
    *,
    time_limit: float | None = None,
    seed: int = 0,
) -> Reals:
    """Technique B2: solve `family(k)` for each small size, and carry the solution's shape over to `family(size)`.

    `family` returns whatever `load` takes. The point is in the order of `load(family(size)).variable_names`.
    """
    if not len(small_sizes) or min(*small_sizes, size) < 1:
        raise ValueError("small_sizes needs at least one size, and sizes must be positive")
    small, clock = _tools(time_limit, seed)
    solved: list[tuple[int, Problem, Reals]] = []
    for own in sorted(set(small_sizes)):
        member = load_problem(family(own))
        solved.append((own, member, small(clock, member, carry_over(solved, own, member) if solved else None)))
    return carry_over(solved, size, load_problem(family(size)))


def start_by_relaxation(model: Any, *, time_limit: float | None = None, seed: int = 0) -> Reals:
    """Technique C: the solution with integrality, complementarity and SOS relaxed. It may meet none of them."""
    small, clock = _tools(time_limit, seed)
    return small.relaxed(clock, load_problem(model))
