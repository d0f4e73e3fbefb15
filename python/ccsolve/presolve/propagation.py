"""Narrower bounds, from propagation through the rows and the functions' domains."""

import numpy as np

from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.expression.propagate import Propagator, domain_rows
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.model.problem import Problem


def propagator_for(problem: Problem, slack: float, chosen: Flags | None = None) -> Propagator:
    assert problem.functions
    return Propagator(problem.functions, *problem.row_bounds, problem.is_integer, slack, chosen)


def rounded_bounds(problem: Problem, tolerance: float) -> Bounds:
    """Return the variables' bounds, with those of the integers rounded inward."""
    lower, upper = problem.bounds
    if not problem.has_integers:
        return problem.bounds
    is_integer = problem.is_integer
    tolerance = min(tolerance, 0.1)
    return Bounds(
        np.where(is_integer, np.ceil(lower - tolerance), lower),
        np.where(is_integer, np.floor(upper + tolerance), upper),
    )


class Tightener:
    """Propagation from any given bounds, for one thread. Without an expression graph it learns nothing."""

    def __init__(self, problem: Problem) -> None:
        self.propagator = propagator_for(problem, 0.0) if problem.functions else None

    def __call__(self, bounds: Bounds, rounds: int = 8) -> Bounds | None:
        """Return narrower bounds, or None if no point within the bounds satisfies the rows."""
        if (bounds.lower > bounds.upper).any():
            return None
        narrower = self.propagator.tighten(*bounds, rounds) if self.propagator else bounds
        return narrower and Bounds(*narrower)

    def round_in_turn(self, x: Reals, order: Indices, bounds: Bounds, clock: Clock) -> tuple[Reals, bool]:
        """Round those variables, each within what the earlier ones leave it, and say whether that worked.

        Runs of them are tried together, and halved on a conflict. If time runs out, the rest stay as they are.
        """
        runs = [(order, 0)]
        lower, upper = bounds
        while runs and clock.remaining():
            run, shift = runs.pop()
            low, high = lower.copy(), upper.copy()
            low[run] = high[run] = (np.rint(x[run]).clip(lower[run], upper[run]) + shift).clip(lower[run], upper[run])
            if narrower := self(Bounds(low, high), 3):
                lower, upper = narrower
            elif len(run) > 1:
                runs += [(half, 0) for half in np.array_split(run, 2)[::-1]]
            elif shift >= 0:
                runs.append((run, -1 if shift else 1))
            else:
                return x.clip(lower, upper), False
        return x.clip(lower, upper), not runs


def domain_problem(problem: Problem) -> Problem | None:
    """Return a model whose feasible points keep every log, root and inverse sine a little inside its domain."""
    if not problem.functions:
        return None
    functions, row_lower, row_upper = domain_rows(problem.functions)
    if not functions.m:
        return None
    return Problem(TapeEvaluator(functions), problem.bounds, Bounds(row_lower + 1e-2, row_upper - 1e-2))
