"""Consensus and Newton-Krylov steps, for a model whose factor is costly."""

from dataclasses import dataclass

import numpy as np

from cc_core.support.types import Reals
from ccsolve.local.matrix_free import MatrixFree
from ccsolve.local.prepared import Prepared
from ccsolve.methods.auto.arm import Arm, Proposal, Shared, Turn, Weights
from ccsolve.methods.auto.facts import Facts
from ccsolve.search.state import Outcome
from ccsolve.starts.box import origin

_FIRST_PATIENCE = 100  # each turn that fails adds as much again
_WORST = 0.1  # of the largest violation: the rows that count as stuck
_FEW_ROWS = 0.02  # of all; if more are stuck, the fault is not local
_LEAST_DESCENT = 1e-5


@dataclass
class _Memory:
    stuck_at: Reals | None = None  # where the last launch gave up
    descent: float = 0.25


def _applies(facts: Facts) -> bool:
    return facts.is_continuous and facts.search.fill.is_costly


def _weights(shared: Shared, _: _Memory) -> Weights:
    is_alone = shared.facts.search.best.is_satisfied and shared.facts.search.fill.is_out_of_reach
    return Weights(while_infeasible=3, once_feasible=float(is_alone), half_life=2)


def _start(turn: Turn) -> Reals:
    """Among so many rows some are bound to get stuck, so their variables are redrawn and the others kept."""
    problem, x = turn.problem, turn.memory.stuck_at
    if not turn.number:
        return origin(turn.shared.bounds) if turn.search.x0 is None else turn.search.x0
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

    if best.is_satisfied and turn.facts.seeks_optimum:
        solver = MatrixFree(descent=memory.descent)
        return Proposal(best.x, solver, then=adapt_descent) if memory.descent > _LEAST_DESCENT else None
    solver = MatrixFree(patience=_FIRST_PATIENCE * (1 + turn.number))
    return Proposal(_start(turn), Prepared(solver), then=remember_end, scales=turn.search.scaling.preferred)


MATRIX_FREE = Arm("matrix-free", _applies, _weights, _propose, memory=lambda _: _Memory())
