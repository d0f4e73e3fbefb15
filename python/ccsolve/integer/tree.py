"""Branch and bound on local relaxations. The tree is the core's; this gives it a turn."""

import math
from dataclasses import dataclass, replace

from cc_core.integer.tree import Tree
from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.integer.subproblems import Subproblems
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.model.problem import Problem


@dataclass(frozen=True)
class BranchAndBound(Wrapper):
    """Grows the tree until `budget` effort is spent, and gives it back as the `state`.

    The doubtful nodes get a turn that begins with no other open. `exhausted` says that no other is open.
    """

    inner: Solver
    seed: int
    cutoff: float
    budget: float
    tree: Tree | None = None  # by default a new one, over the task's bounds

    def __call__(self, problem: Problem, task: Task) -> Solution:
        parts = Subproblems(problem, task, self.inner, self.cutoff)
        tree = self.tree or Tree(parts.integers, task.bounds, parts.scales.variables, task.x0, self.seed)
        takes_doubtful = tree.is_settled

        def relax(
            x: Reals, lower: Reals, upper: Reals, duals: Reals | None
        ) -> tuple[Reals, float, bool, bool, Reals | None]:
            found, cost = parts.relax(x, Bounds(lower, upper), duals)
            return found.x, cost, cost < math.inf, found.converged, found.multipliers

        def accept(x: Reals, lower: Reals, upper: Reals) -> float:
            parts.fix(x, Bounds(lower, upper))
            return parts.ceiling

        while parts.effort < self.budget and not parts.done:
            if not tree.grow(relax, parts.tightener.propagator, accept, parts.ceiling, takes_doubtful):
                break
            parts.charge_propagation()
        return replace(parts.answer(tree.is_settled), state=tree)
