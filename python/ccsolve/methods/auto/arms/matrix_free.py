"""Consensus and Newton-Krylov steps, for a model whose factor is costly."""

from dataclasses import dataclass, replace

import numpy as np

from cc_core.support.types import Reals
from ccsolve.local.matrix_free import MatrixFree
from ccsolve.local.prepared import Prepared
from ccsolve.methods.auto.arm import Arm, Proposal, Shared, Turn, Weights
from ccsolve.methods.auto.arms.blocks import BLOCKS
from ccsolve.methods.auto.arms.linear import LINEAR
from ccsolve.methods.auto.facts import Facts
from ccsolve.presolve.scales import Scales
from ccsolve.presolve.triangular import Matching
from ccsolve.search.state import Outcome

_PATIENCE = 200  # each turn adds as much again
_WORST = 0.1  # of the largest violation: the rows that count as stuck
_FEW_ROWS = 0.02  # of all; if more are stuck, the fault is not local
_LEAST_DESCENT = 1e-5
_LARGEST_BLOCK = 3000  # of equations: its factor is within reach even if it is dense
_MOST_LINEAR_ROWS = 20_000  # of a linear program, whose basis HiGHS factorises
_LATE_LINEAR = replace(LINEAR, weights=lambda *_: Weights(while_infeasible=1, once_feasible=1, first_effort=1.0))


@dataclass
class _Memory:
    stuck_at: Reals | None = None  # where the last launch gave up
    descent: float = 0.25


def launch_before_presolve(facts: Facts) -> None:
    """Seek a feasible point at once, in the model's own units, since presolve and scaling may cost more than that."""
    search, problem = facts.search, facts.problem
    keeps_launches = facts.seeks_optimum and search.settings.max_launches  # for the solvers that reach an optimum
    if MATRIX_FREE.name in facts.without or not facts.is_continuous or keeps_launches or search.best.is_satisfied:
        return
    if search.fill.may_be_costly:
        own_units = Scales(np.ones(problem.n_variables), np.ones(problem.n_constraints), 1.0)
        search.launch(search.best.x, solver=Prepared(MatrixFree()), scales=own_units)
        search.launcher.drain()


def arms_without_a_factor(facts: Facts) -> tuple[Arm, ...]:
    """Return the arms that serve a model whose whole factor is out of reach, and tell the user."""
    search, problem = facts.search, facts.problem
    search.findings.note("The whole model is too large to factorise in the time allowed, so the search did without.")
    if BLOCKS.applies(facts) and facts.n_spare <= 0 and not search.best.is_satisfied:
        blocks = Matching(problem, search.bounds.lower < search.bounds.upper).blocks()
        if np.diff(blocks.starts).max(initial=0) <= _LARGEST_BLOCK:
            return BLOCKS, MATRIX_FREE
    return (MATRIX_FREE, _LATE_LINEAR) if problem.n_constraints <= _MOST_LINEAR_ROWS else (MATRIX_FREE,)


def _applies(facts: Facts) -> bool:
    return facts.is_continuous and facts.search.fill.is_costly


def _weights(shared: Shared, _: _Memory) -> Weights:
    return Weights(while_infeasible=3, once_feasible=0 if shared.facts.may_factorise else 1, half_life=2)


def _start(turn: Turn) -> Reals:
    """Among so many rows some are bound to get stuck, so their variables are redrawn and the others kept."""
    problem, x = turn.problem, turn.memory.stuck_at
    if not turn.number:
        return turn.search.best.x if turn.search.x0 is None or turn.scales.are_ones else turn.search.x0
    fresh = turn.fresh_start(small_share=0.8 if turn.number > 3 else 1.0)
    if x is None:
        return fresh
    gaps = problem.row_bounds.violation(problem.evaluator.constraints(x))
    is_stuck = gaps >= _WORST * gaps.max()
    if is_stuck.mean() > _FEW_ROWS:
        return fresh if turn.number % 2 else x
    redrawn = problem.pattern[1][is_stuck[problem.entry_rows]]
    x = x.copy()
    x[redrawn] += turn.log_uniform(0.1, 2) * turn.scales.variables[redrawn] * turn.rng.normal(size=len(redrawn))
    return x


def _propose(turn: Turn) -> Proposal | None:
    memory, best = turn.memory, turn.search.best

    def remember_end(outcome: Outcome) -> None:
        memory.stuck_at = outcome.point.x if np.isfinite(outcome.point.violation) else None

    def adapt_descent(outcome: Outcome) -> None:
        memory.descent *= 1.5 if outcome.improved else 0.25

    scales = turn.search.scaling.preferred
    if not (best.is_satisfied and turn.facts.seeks_optimum):
        solver = MatrixFree(patience=_PATIENCE * (1 + turn.number))
        return Proposal(_start(turn), Prepared(solver), then=remember_end, scales=scales)
    if memory.descent < _LEAST_DESCENT:
        return None
    return Proposal(best.x, MatrixFree(descent=memory.descent), then=adapt_descent, scales=scales)


MATRIX_FREE = Arm("matrix-free", _applies, _weights, _propose, memory=lambda _: _Memory())
