"""The core's solver for models that are too large to factorise."""

from dataclasses import dataclass
from typing import ClassVar

from cc_core.solvers import matrix_free
from ccsolve.local import effort
from ccsolve.local.newton import TOLERANCE_SHARE
from ccsolve.local.protocol import Solution
from ccsolve.local.scaled import ScaledSolver, ScaledTask
from ccsolve.model.problem import Problem


@dataclass(frozen=True, kw_only=True)
class MatrixFree(ScaledSolver):
    """Finds a feasible point near the start from products with the Jacobian. If it gives up, it is `exhausted`."""

    in_core: ClassVar[bool] = True
    patience: int = 100  # products allowed for halving the squared distances to the rows
    descent: float = 0.0  # how far a typical variable should move to lower the cost, in its units

    def solve(self, problem: Problem, task: ScaledTask) -> Solution:
        solver = matrix_free.MatrixFree(task.evaluator, task.bounds, task.row_bounds, task.clock, task.threads)
        x, is_feasible = solver.solve(
            task.x0, TOLERANCE_SHARE * task.tolerance, self.patience, problem.sense * self.descent
        )
        spent = solver.n_products * effort.of_evaluation(problem)
        return Solution(x, iterations=solver.iterations, effort=spent, exhausted=not is_feasible)
