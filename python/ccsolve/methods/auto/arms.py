"""The arms of `auto` for continuous variables. Each proposes a launch, or nothing while it has none."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ccsolve.local import effort
from ccsolve.local.blocks import BlockNewton, FromBlocks
from ccsolve.local.ipopt import IpoptSolver, has_ipopt
from ccsolve.local.newton import Barrier, GaussNewton
from ccsolve.local.prepared import Prepared
from ccsolve.local.slsqp import Slsqp, suits_slsqp
from ccsolve.methods.auto.context import Context, Proposal
from ccsolve.methods.auto.nested import LARGE, FromSmaller, NestedSolver
from ccsolve.search.state import Search

_FLOWSHEET_FREEDOM = 0.15  # spare variables, and inequalities, over the variables. With more, holding some is no help
_FIELD = 20_000  # rows, from which Gauss-Newton's larger factor makes Newton's method the one to try first
_RESTART_EVALUATIONS = 5000  # the effort of the first turn at the blocks


@dataclass(eq=False)
class Arm:
    name: str
    propose: Callable[[int], Proposal | None]  # is told how often it was chosen before
    seeking: float  # its share of the effort while nothing is feasible
    improving: float  # and afterwards
    entry: float = 0.0  # the effort that its first launch is taken to cost
    needs: str | None = None  # a module that is slow to import
    turns: int = 0
    spent: float = 0.0
    reward: float = 0.0


class ContinuousArms:
    def __init__(self, context: Context, with_gauss_newton: bool, nested: Callable[[Search], None]) -> None:
        self.context, self.search, self.problem, self.rng = context, context.search, context.problem, context.rng
        self.with_gauss_newton, self.nested = with_gauss_newton, nested
        n_free = np.count_nonzero(self.search.bounds.lower < self.search.bounds.upper)
        n_equations = np.count_nonzero(self.problem.row_bounds.lower == self.problem.row_bounds.upper)
        self.n_spare, n_inequalities = n_free - n_equations, self.problem.n_constraints - n_equations
        self.is_nearly_square = (
            self.problem.functions and max(self.n_spare, n_inequalities) <= _FLOWSHEET_FREEDOM * n_free
        )

    def arms(self) -> list[Arm]:
        problem, own = self.problem, self.search.chosen_solver is None
        unit = (
            50 * effort.of_evaluation(problem) + 1e-5 * (problem.n_variables + problem.n_constraints) + effort.OVERHEAD
        )
        arms = [
            Arm("gauss-newton", self.gauss_newton, 3, 3 * (not problem.has_objective)),
            Arm("small", self.small, 2, 1, 0.3 * unit),
            Arm("wide", self.wide, 1, 1.5, unit),
            Arm("perturbation", self.perturbation, 1.5, 2.5, unit),
        ]
        if self.is_nearly_square and self.search.x0 is not None:
            arms.insert(0, Arm("blocks", self.blocks, 3 if self.n_spare > 0 else 30, 2 * (not problem.has_objective)))
        elif self.is_nearly_square:
            entry = 0 if self.n_spare == 0 and problem.n_constraints > _FIELD else 4 * unit
            arms.insert(0, Arm("blocks", self.blocks, 1, 2 * (not problem.has_objective), entry))
        if problem.functions and problem.n_constraints >= LARGE:
            arms.append(Arm("smaller", self.smaller, 0.7, 1, 0.05 + 2 * unit, "scipy.sparse"))
        if own and (has_ipopt() or suits_slsqp(problem)):
            arms.append(
                Arm("ipopt", self.ipopt, 1, 0.7, 0.05 + 5 * unit, "cyipopt" if has_ipopt() else "scipy.optimize")
            )
        return arms

    def descend(self, x: np.ndarray, near: bool = False) -> Proposal:
        """The light solver, half the time after Gauss-Newton has made the start feasible."""
        context = self.context
        first = (
            context.gauss_newton()
            if self.problem.n_constraints and self.rng.random() < 0.5 and self.with_gauss_newton
            else None
        )
        solver = context.fast_solver(near)
        if (
            isinstance(solver, Barrier)
            and not self.search.best.holds
            and self.rng.random() < 0.5
            and self.search.until_feasible
        ):
            solver = replace(solver, use_objective=False)
        return Proposal(x, Prepared(solver, first))

    def gauss_newton(self, turn: int) -> Proposal:
        context = self.context
        if turn < 2:
            x = self.search.x0 if self.search.x0 is not None and not turn else context.small_start(turn)
            return Proposal(x, Prepared(GaussNewton(reach=0.9, relative=1.0 - turn, damping=(1e-3, 1.0)[turn])))
        kind, near = self.rng.random(), context.good_point()
        if near and kind < 0.4:
            x = near.x if kind < 0.2 else context.perturbed(near.x)
        else:
            x = context.small_start(turn) if kind < 0.85 else context.wide_start()
        return Proposal(x, Prepared(context.gauss_newton()))

    def blocks(self, turn: int) -> Proposal:
        """Each turn may restart for twice as long as the last. From a random start, new turns are the restarts."""
        context, x0 = self.context, self.search.x0
        if x0 is None or (turn and self.rng.random() < (0.9 if self.search.best.feasible else 0.1)):
            x0 = context.small_start(turn) if self.rng.random() < 0.7 else context.wide_start()
        allowed = _RESTART_EVALUATIONS * effort.of_evaluation(self.problem) * 2 ** min(turn, 5)
        solver = BlockNewton(
            seed=int(self.rng.integers(1 << 62)),
            effort=allowed if x0 is self.search.x0 else allowed / 50,
            has_guesses=x0 is self.search.x0,
            is_varied=turn % 3 > 0,
        )
        if self.n_spare <= 0:  # with the model's own bounds: presolve's fixings would leave rows with no variable
            return Proposal(x0, solver, self.search.bounds)
        inner = GaussNewton(reach=0.9, relative=1.0) if self.search.until_feasible else context.fast_solver(near=True)
        return Proposal(x0, FromBlocks(inner, solver), self.search.bounds)

    def small(self, turn: int) -> Proposal:
        if turn or self.context.has_tried_start or not self.problem.has_hessian or self.search.chosen_solver:
            return self.descend(self.context.small_start(turn + 2))
        return Proposal(self.context.small_start(2) if self.search.x0 is None else self.search.x0, Prepared(Barrier()))

    def wide(self, _turn: int) -> Proposal:
        return self.descend(self.context.wide_start())

    def perturbation(self, _turn: int) -> Proposal | None:
        near = self.context.good_point()
        return self.descend(self.context.perturbed(near.x), near=True) if near else None

    def smaller(self, _turn: int) -> Proposal:
        context = self.context
        solver = Prepared(
            context.fast_solver(near=True), context.gauss_newton() if self.search.until_feasible else None
        )
        return Proposal(
            self.search.best.x, FromSmaller(solver, NestedSolver(self.nested, int(self.rng.integers(1 << 62))))
        )

    def any_start(self, turn: int) -> np.ndarray:
        kind, near = self.rng.random(), self.context.good_point()
        if not turn and self.search.x0 is not None and self.search.until_feasible:
            return self.search.x0
        if near and kind < 0.4:
            return self.context.perturbed(near.x) if near.feasible else near.x
        return self.context.small_start(turn) if kind < 0.8 else self.context.wide_start()

    def ipopt(self, turn: int) -> Proposal:
        if not has_ipopt():
            return Proposal(self.any_start(turn), Prepared(Slsqp(max_iterations=100)))
        solver = IpoptSolver(
            options={"max_iter": 200 + 50 * turn, "mu_strategy": "adaptive" if turn % 3 == 2 else "monotone"}
        )
        return Proposal(self.any_start(turn), Prepared(solver))
