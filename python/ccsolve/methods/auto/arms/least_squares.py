"""The search for a fit, where the objective is a sum of squares and only bounds constrain it."""

import functools
from dataclasses import dataclass
from typing import ClassVar

from cc_core.expression.squares import Shape, shapes_of_objective
from cc_core.multistart.fitter import Fitter
from ccsolve.local.protocol import Solution, Task
from ccsolve.methods.auto.arm import Arm, Proposal, Turn, Weights
from ccsolve.methods.auto.facts import Facts
from ccsolve.model.problem import Problem

_MOST_VARIABLES = 100  # its factorisation is dense
_ROWS_PER_SHAPE = 2  # at least, on average
_FIRST_EFFORT = 0.05  # each turn may have this much more than the last
_MOST_EFFORT = 0.5


def _shapes(problem: Problem) -> list[Shape] | None:
    """Return the residuals' shapes if they run over data. Other sums of squares, such as energies, suit the barrier."""
    shapes = problem.functions and not problem.calls and shapes_of_objective(problem.functions, problem.sense)
    return shapes if shapes and sum(len(own.rows) for own in shapes) >= _ROWS_PER_SHAPE * len(shapes) else None


@dataclass(frozen=True)
class BestFit:
    """Descends from the start, and from others at the data's scales."""

    in_core: ClassVar[bool] = True
    seed: int
    effort: float

    def __call__(self, problem: Problem, task: Task) -> Solution:
        shapes = problem.cached(_shapes)
        assert shapes
        fitter = Fitter(bounds=task.bounds, guess=task.x0, seed=self.seed, effort=self.effort, clock=task.clock)
        ends = fitter.best_fits(functools.partial(fitter.compiled_stage, shapes), sum(len(own.rows) for own in shapes))
        x, converged = (ends[0].x, ends[0].converged) if ends else (task.x0, False)
        iterations = sum(solver.iterations for solver in fitter.solvers)
        return Solution(x, converged, iterations=iterations, effort=fitter.spent)


def _applies(facts: Facts) -> bool:
    is_plain = facts.is_continuous and facts.runs_in_core and facts.seeks_optimum and not facts.problem.n_constraints
    return is_plain and facts.problem.n_variables <= _MOST_VARIABLES and bool(facts.problem.cached(_shapes))


def _propose(turn: Turn) -> Proposal:
    search = turn.search
    x = search.best.x if turn.number or search.x0 is None else search.x0
    return Proposal(x, BestFit(turn.seed(), min(_FIRST_EFFORT * (1 + turn.number), _MOST_EFFORT)), is_refined=True)


LEAST_SQUARES = Arm(
    "least-squares", _applies, lambda *_: Weights(while_infeasible=4, once_feasible=4, half_life=1), _propose
)
