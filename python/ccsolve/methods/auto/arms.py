"""The arms of `auto` for continuous variables. Each proposes a launch, or nothing while it has none."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cc_core.multistart.batch import Walks
from cc_core.multistart.draws import Move
from ccsolve.certify.accuracy import ROUNDING, relative_violations
from ccsolve.local import effort
from ccsolve.local.batch import Batch
from ccsolve.local.blocks import BlockNewton, FromBlocks
from ccsolve.local.ipopt import IpoptSolver, has_ipopt
from ccsolve.local.newton import Barrier, GaussNewton, analysed
from ccsolve.local.prepared import Prepared
from ccsolve.local.slsqp import Slsqp, suits_slsqp
from ccsolve.local.successive import SuccessiveLinear, is_bilinear
from ccsolve.methods.auto.context import Arm, Context, Proposal
from ccsolve.methods.auto.nested import LARGE, FromSmaller, NestedSolver
from ccsolve.model.point import Point
from ccsolve.search.state import Outcome, Search

_FLOWSHEET_FREEDOM = 0.15  # spare variables, and inequalities, over the variables. With more, holding some is no help
_FIELD = 20_000  # rows, from which Gauss-Newton's larger factor makes Newton's method the one to try first
_RESTART_EVALUATIONS = 5000  # the effort of the first turn at the blocks
_MANY_ENTRIES, _FACTORIZATIONS = 3000, 500  # of a Jacobian; and in a hard launch
_IPOPT_SECONDS, _IPOPT_SHARE = 0.2, 0.2  # of one launch: a time, plus a share of the time so far
_MOST_WALKS, _HOPS = 16, 8  # of one batch; and the least length of each, if there are several
_IDLE_HOPS = 40  # after which a walk starts afresh, beside one for each variable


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
        self.walks: dict[Move, list[Walks]] = {Move.MENDED: [], Move.REARRANGED: []}  # those that no batch has
        self.blocks_arm = Arm("blocks", self.blocks, 1, 2 * (not self.problem.has_objective), initialises=True)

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
        if self.is_nearly_square:
            arms.insert(0, self.blocks_arm)
            if self.search.x0 is not None:
                self.blocks_arm.seeking = 3 if self.n_spare > 0 else 30
            elif self.n_spare or problem.n_constraints <= _FIELD:
                self.blocks_arm.entry = 4 * unit
        if own and problem.functions and self.with_gauss_newton:
            arms.append(Arm("mending", self.mending, 3, 0, 0.02 + 20 * unit))
        if own and problem.functions and problem.has_objective and not self.search.until_feasible:
            arms.append(Arm("hopping", self.hopping, 0, 3, 0.01 + 10 * unit))
            arms.append(Arm("linear", self.linear, 1, 3, 0.02 + unit, "scipy.sparse", stamina=30))
        if problem.functions and problem.n_constraints >= LARGE:
            arms.append(Arm("smaller", self.smaller, 0.7, 1, 0.05 + unit, "scipy.sparse"))
        if own and (has_ipopt() or suits_slsqp(problem)):
            needs = "cyipopt" if has_ipopt() else "scipy.optimize"
            arms.append(Arm("ipopt", self.ipopt, 1, 0.4, 0.05 + 5 * unit, needs, stamina=10))
        self._put_linear_first(arms)
        return arms

    def _put_linear_first(self, arms: list[Arm]) -> None:
        """On a bilinear model with a costly factor, one launch by Newton's method would take the time of many."""
        problem, linear = self.problem, [arm for arm in arms if arm.name == "linear"]
        if linear and len(problem.pattern[1]) > _MANY_ENTRIES and problem.cached(is_bilinear):
            for arm in arms:
                arm.entry += self.launch_effort * (4 if arm.name == "ipopt" else 1)
            linear[0].entry, linear[0].seeking, linear[0].improving, linear[0].ends_well = 0.0, 4, 8, True

    @cached_property
    def is_one_solve(self) -> bool:
        """Whether the time limit may allow only one launch of the barrier method, which then must not wait."""
        problem, clock = self.problem, self.search.clock
        if not (problem.is_large and problem.has_objective and problem.has_hessian) or self.search.until_feasible:
            return False
        return not self.search.repeatable and self.launch_effort > clock.remaining() / 2

    @cached_property
    def launch_effort(self) -> float:
        """Of a hard launch of the barrier method."""
        try:
            return _FACTORIZATIONS * effort.of_factorization(analysed(self.problem, self.search.clock))
        except (MemoryError, TimeoutError):
            return 0.0  # its launches will be lost at once

    @property
    def is_batched(self) -> bool:
        """Whether this turn's launches are cheap enough for Python to be what they cost."""
        problem = self.problem
        return (
            self.context.size > 1 and not self.search.chosen_solver and bool(problem.functions) and problem.has_hessian
        )

    def batch(self, move: Move, turn: int, walks: Walks | None = None, **details: Any) -> Proposal:
        """By default, of single launches; those that change a point take it from the elite."""
        context, size = self.context, self.context.size
        walks = walks or Walks(context.elite.sample(size))
        details = {"improving_share": 0.5 * self.with_gauss_newton} | details
        length = size // len(walks.points)
        solver = Batch(context.draws(move == Move.REARRANGED), move, walks, length, context.seed(), turn, **details)
        return Proposal(self.search.best.x, solver, count=length * len(walks.points))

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
            solver = Prepared(GaussNewton(reach=0.9, relative=1.0 - turn, damping=(1e-3, 1.0)[turn]))
            return Proposal(x, solver, seconds=self.search.launch_seconds / 10 if self.is_one_solve else None)
        kind, near = self.rng.random(), context.elite.pick()
        if self.is_batched and not (near and kind < 0.1):
            move = Move.PERTURBED if kind < 0.3 else Move.SMALL if kind < 0.85 else Move.WIDE
            return self.batch(move, turn, improving_share=1.0, barrier=Barrier(max_iterations=0))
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
            seed=context.seed(),
            effort=allowed if x0 is self.search.x0 else allowed / 50,
            has_guesses=x0 is self.search.x0,
            is_varied=turn % 3 > 0,
        )

        def then(outcome: Outcome) -> None:
            context.n_limited_by_rounding += self.is_limited_by_rounding(outcome.point)
            if outcome.solution.exhausted:
                self.blocks_arm.retire()

        if self.n_spare <= 0:  # with the model's own bounds: presolve's fixings would leave rows with no variable
            return Proposal(x0, solver, self.search.bounds, then)
        inner = GaussNewton(reach=0.9, relative=1.0) if self.search.until_feasible else context.fast_solver(near=True)
        return Proposal(x0, FromBlocks(inner, solver), self.search.bounds, then)

    def is_limited_by_rounding(self, point: Point) -> bool:
        if point.feasible or point.violation == np.inf:
            return False
        gaps, sizes = relative_violations(self.problem, point.x)
        return sizes is not None and bool(((gaps < ROUNDING) | (gaps * sizes <= self.search.settings.tolerance)).all())

    def small(self, turn: int) -> Proposal:
        if self.is_batched:
            return self.batch(Move.SMALL, turn + 2)
        if turn or self.context.has_tried_start or not self.problem.has_hessian or self.search.chosen_solver:
            return self.descend(self.context.small_start(turn + 2))
        x = self.context.small_start(0 if self.is_one_solve else 2) if self.search.x0 is None else self.search.x0
        return Proposal(
            x, Prepared(Barrier()), seconds=0.9 * self.search.clock.remaining() if self.is_one_solve else None
        )

    def wide(self, turn: int) -> Proposal:
        return self.batch(Move.WIDE, turn) if self.is_batched else self.descend(self.context.wide_start())

    def walking(self, move: Move, turn: int, first: list[float], **details: Any) -> Proposal | None:
        """Walks go on from turn to turn. The first is from the best point, with that end; others start afresh."""
        if not self.problem.has_hessian:
            return None
        waiting, n_walks = self.walks[move], min(max(1, self.context.size // _HOPS), _MOST_WALKS)
        while len(waiting) < n_walks:
            waiting.append(Walks(self.search.best.x, None if turn else [first]))
        taken, waiting[:] = waiting[:n_walks], waiting[n_walks:]
        walks = Walks(np.vstack([walk.points for walk in taken]), np.vstack([walk.ends for walk in taken]))

        def then(outcome: Outcome) -> None:
            moved = outcome.solution.state or walks
            waiting[:0] = [Walks(x, end[None]) for x, end in zip(moved.points, moved.ends)]

        proposal = self.batch(move, turn, walks, **details)
        return replace(proposal, then=then, scales=self.search.scaling.preferred)  # so that their ends compare

    def mending(self, turn: int) -> Proposal | None:
        """Where many rows can each go wrong by themselves, no fresh start gets them all right."""
        first = [float(np.finfo(float).max), np.inf, 0.0]
        return self.walking(
            Move.MENDED, turn, first, patience=_IDLE_HOPS, improving_share=1.0, barrier=Barrier(max_iterations=0)
        )

    def hopping(self, turn: int) -> Proposal | None:
        """Walks of their own escape a funnel that the whole elite has fallen into."""
        return self.walking(Move.REARRANGED, turn, [0.0, np.inf, 0.0], patience=_IDLE_HOPS + self.problem.n_variables)

    def perturbation(self, turn: int) -> Proposal | None:
        if self.is_batched:
            return self.batch(Move.PERTURBED, turn)
        near = self.context.elite.pick()
        return self.descend(self.context.perturbed(near.x), near=True) if near else None

    def linear(self, turn: int) -> Proposal | None:
        context, best = self.context, self.search.best
        if not self.problem.cached(is_bilinear):
            return None
        near = context.elite.pick() if turn and self.rng.random() < 0.75 else None
        solver = SuccessiveLinear(
            seed=context.seed(),
            price=context.power(-1.7, -1.2),
            share=context.power(-1, -0.3) if near else 1.0,
            premium=context.power(0.7, 1.7),
            growth=self.rng.uniform(1.5, 2.2) if near else self.rng.uniform(1.3, 1.7),
            cutoff=best.cost if best.feasible else np.inf,
        )
        x = near.x if near else context.wide_start() if turn else context.small_start(0)
        return Proposal(x, solver, scales=self.search.scaling.preferred)

    def smaller(self, _turn: int) -> Proposal:
        context = self.context
        solver = Prepared(
            context.fast_solver(near=True), context.gauss_newton() if self.search.until_feasible else None
        )
        return Proposal(self.search.best.x, FromSmaller(solver, NestedSolver(self.nested, context.seed())))

    def any_start(self, turn: int) -> np.ndarray:
        kind, near = self.rng.random(), self.context.elite.pick()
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
        # Its launches are the longest by far, so once there is an answer they must not crowd out the others.
        is_limited = self.search.best.holds and not self.search.repeatable
        seconds = min(_IPOPT_SECONDS + _IPOPT_SHARE * self.search.seconds, self.search.launch_seconds)
        return Proposal(self.any_start(turn), Prepared(solver), seconds=seconds if is_limited else None)
