"""A batch of launches in the core, as one solver."""

import contextlib
import copy
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np

from cc_core.multistart.batch import Walks, run_batch
from cc_core.multistart.draws import Draws, Move
from ccsolve.local.newton import Barrier, borrow_solver, effort_of
from ccsolve.local.protocol import Solution, Task
from ccsolve.local.scaled import ScaledTask, unscaled
from ccsolve.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Batch:
    """Makes many launches in one call. The task's start is only a point to retreat to, where the model is defined.

    The answer is the best end, with the next best as its `others` and the walks as its `state`.
    """

    in_core: ClassVar[bool] = True
    draws: Draws
    move: Move
    walks: Walks
    length: int  # of each walk
    seed: int
    turn: int = 0  # picks the kind of the first small start
    _: KW_ONLY
    patience: int = 0  # launches without a gain, after which a walk starts afresh; 0 for never
    improving_share: float = 0.5  # of the starts, which Gauss-Newton first moves towards feasibility
    stays_near: bool = False  # whether every launch seeks the optimum nearest to its start, rather than a good one
    most_ends: int = 8  # distinct ones, which Python then judges
    barrier: Barrier = Barrier()  # noqa: RUF009 (it is frozen). Each launch draws its own first weight

    def __call__(self, problem: Problem, task: Task) -> Solution:
        scaled = ScaledTask(problem, task)
        walks = copy.copy(self.walks)
        units = task.scales.variables if task.scales else np.ones(problem.n_variables)
        model = scaled.evaluator, units, scaled.x0, scaled.bounds, scaled.row_bounds
        with contextlib.ExitStack() as stack:
            n_threads = min(task.threads, len(walks.points))
            solvers = [stack.enter_context(borrow_solver(problem, True, task.clock)) for _ in range(n_threads)]
            settings = self.barrier.settings(problem, scaled)
            count, ends = run_batch(
                solvers, *model, self.draws, walks, vars(self), settings, self.seed, self.most_ends, task.clock
            )
            spent = effort_of(problem, *solvers)
        best, *others = [
            unscaled(Solution(x, converged, duals if converged else None, hits=hits), task)
            for x, converged, duals, hits in ends
        ] or [Solution(task.x0)]
        return replace(best, effort=spent, n_solves=max(1, count), others=tuple(others), state=walks)
