"""Branch and bound on local relaxations, which goes on from turn to turn."""

from types import SimpleNamespace

import numpy as np

from cc_core.integer.tree import Tree
from ccsolve.integer.tree import BranchAndBound
from ccsolve.methods.auto.arm import Arm, Proposal, Shared, Turn, Weights
from ccsolve.methods.auto.recipe import for_integers, integer_start
from ccsolve.search.state import Outcome

_FIRST_NODES = 10  # a tree waits until its share would pay for this many
_EFFORT_STEP = 0.02  # each turn is longer by this much
_LONGEST_TURN = 0.2


def _weights(shared: Shared, _: SimpleNamespace) -> Weights:
    first_effort = _FIRST_NODES * shared.relaxation_effort or 0.01
    return Weights(while_infeasible=1, once_feasible=shared.local_share, first_effort=first_effort)


def _propose(turn: Turn) -> Proposal:
    memory = turn.memory
    x0 = integer_start(turn)

    def then(outcome: Outcome) -> None:
        if tree := outcome.solution.state:
            memory.pseudocosts = tree.pseudocosts.copy()
            # A tree with only doubtful nodes left soon gives way to one from another start.
            if not tree.is_settled or (not tree.is_exhausted and turn.chance(0.5)):
                memory.trees.append(tree)

    if not memory.trees:
        integers = np.flatnonzero(turn.problem.is_integer)
        memory.trees.append(
            Tree(integers, turn.shared.bounds, turn.scales.variables, x0, turn.seed(), memory.pseudocosts)
        )
    solver = BranchAndBound(
        *for_integers(turn), min(_EFFORT_STEP * (1 + turn.number), _LONGEST_TURN), memory.trees.pop()
    )
    return Proposal(x0, solver, then=then, scales=turn.search.scaling.preferred)


TREE = Arm(
    "tree", lambda facts: facts.is_integer, _weights, _propose, lambda _: SimpleNamespace(trees=[], pseudocosts=None)
)
