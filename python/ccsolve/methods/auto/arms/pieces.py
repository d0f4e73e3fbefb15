"""Descents within one piece of a traced model that compares variables with constants, as a tariff does.

Its optimum is often at a jump, which a solver would cross back and forth. As a bound, the jump is simply reached.
"""

import numpy as np

from cc_core.expression.builder import Op
from cc_core.support.bounds import Bounds
from cc_core.support.types import Indices, Reals
from ccsolve.methods.auto.arm import Arm, Proposal, Turn, Weights
from ccsolve.methods.auto.recipe import descend
from ccsolve.model.problem import Problem

_MARGIN = 1e-7  # of a variable's size: how far a piece's bounds stay from its jumps


def _breakpoints(problem: Problem) -> tuple[Indices, Reals]:
    """Return the variable and the constant of each such comparison that can go either way within the bounds."""
    if not (problem.origin and problem.functions):
        return np.empty(0, np.intp), np.empty(0)
    builder = problem.origin.builder
    operators = builder.operators(np.arange(len(builder)))
    comparisons = np.flatnonzero((operators == Op.LESS) | (operators == Op.LESS_EQUAL)).tolist()
    operands = np.array([builder.parts(node)[1:] for node in comparisons], np.intp).reshape(-1, 2)
    pairs = np.concatenate([operands, operands[:, ::-1]])
    variables, constants = pairs[(operators[pairs] == (Op.VARIABLE, Op.CONSTANT)).all(axis=1)].T
    columns = np.searchsorted(builder.variable_nodes, variables)
    levels = builder.values(constants)
    is_within = (problem.bounds.lower[columns] < levels) & (levels < problem.bounds.upper[columns])
    return columns[is_within], levels[is_within]


def _propose(turn: Turn) -> Proposal | None:
    columns, levels = turn.problem.cached(_breakpoints)
    x = turn.fresh_start(small_share=0.0)
    given = turn.shared.bounds
    chosen = turn.rng.permutation(len(columns))  # of a variable's breakpoints, the last one decides its piece
    margins = _MARGIN * np.maximum(abs(levels), turn.scales.variables[columns])
    x[columns[chosen]] = (levels + turn.rng.choice([-2, 2], len(levels)) * margins)[chosen]
    lower, upper = given.lower.copy(), given.upper.copy()
    is_below = levels < x[columns]
    np.maximum.at(lower, columns[is_below], (levels + margins)[is_below])
    np.minimum.at(upper, columns[~is_below], (levels - margins)[~is_below])
    return descend(turn, x)._replace(bounds=Bounds(given.clip(lower), given.clip(np.maximum(lower, upper))))


PIECES = Arm(
    "pieces",
    applies=lambda facts: facts.is_continuous and len(facts.problem.cached(_breakpoints)[0]),
    weights=lambda shared, _: Weights(0.5, 2, first_effort=shared.facts.solves(1), half_life=20),
    propose=_propose,
)
