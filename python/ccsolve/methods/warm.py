"""In place of a search: a local solve from the optimum of a model that has since changed a little."""

from dataclasses import dataclass, replace

from cc_core.support.types import Reals
from ccsolve.local.choice import solver_to_refine
from ccsolve.local.newton import Barrier
from ccsolve.local.prepared import Prepared
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.model.problem import Problem
from ccsolve.search.state import Search


@dataclass(frozen=True, eq=False)
class _WithMultipliers(Wrapper):
    inner: Solver
    multipliers: Reals | None

    def __call__(self, problem: Problem, task: Task) -> Solution:
        return self.inner(problem, replace(task, multipliers=self.multipliers))


def from_last_optimum(search: Search, multipliers: Reals | None) -> None:
    """First as if the same bounds were still active; then from further inside them, which lets that change."""
    assert search.x0 is not None
    solvers: list[Solver] = [_WithMultipliers(search.chosen_solver or solver_to_refine(search.problem), multipliers)]
    if search.problem.has_hessian and not search.chosen_solver:
        solvers.append(Prepared(Barrier()))
    search.findings.note("It was solved from the last optimum, with no search.")
    for solver in solvers:
        search.launch(search.x0, solver=solver)
        search.launcher.drain()
        if search.findings.is_certified:
            return
