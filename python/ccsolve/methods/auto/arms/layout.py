"""Annealing over the orders of objects that must not overlap: rectangles, boxes, or jobs on machines."""

from dataclasses import dataclass, field

from ccsolve.integer.layout import Experience, OrderAnnealing, layout_of
from ccsolve.methods.auto.arm import Arm, Proposal, Shared, Turn, Weights
from ccsolve.methods.auto.recipe import for_integers, integer_start
from ccsolve.search.state import Outcome

_WAIT_PER_ENTRY = 1e-5  # effort before the rows are read, so that a model of another kind hardly notices
_FIRST_EFFORT = 0.01
_GROWTH = 1.4  # of the effort from turn to turn
_LONGEST_TURN = 0.5
_AMPLE = 3e-4  # effort, for the square of the number of disjunctions; beyond it more walks gain more than longer ones
_WARM, _HOT, _WIDE = (0.12, 0.35), (0.25, 0.7), (0.3, 10)  # ranges of the first temperature


@dataclass
class _Memory:
    known: Experience = field(default_factory=Experience)
    has_gained: bool = False  # the model has borne out one of its orders, as the best point so far


def _propose(turn: Turn) -> Proposal | None:
    memory = turn.memory
    if (layout := turn.problem.cached(layout_of)) is None:
        return None

    def then(outcome: Outcome) -> None:
        memory.has_gained |= outcome.improved and outcome.point.feasible
        if (new := outcome.solution.state) and new.cost <= memory.known.cost:
            memory.known = new

    # Every other walk warms the best orders. The rest start afresh, and hotter while no orders fit.
    is_fresh = turn.number % 2 == 0
    temperatures = _WARM if not is_fresh else _WIDE if memory.known.orders is None else _HOT
    allowed = min(_FIRST_EFFORT * _GROWTH ** min(turn.number, 20), _LONGEST_TURN, _AMPLE * len(layout.pairs) ** 2)
    allowed = max(allowed, _FIRST_EFFORT)
    solver = OrderAnnealing(*for_integers(turn), memory.known, allowed, turn.log_uniform(*temperatures), is_fresh)
    return Proposal(integer_start(turn), solver, then=then)


def _weights(shared: Shared, memory: _Memory) -> Weights:
    share = 40 if memory.has_gained else 12 if memory.known.spread else 3
    return Weights(share, share, first_effort=_WAIT_PER_ENTRY * len(shared.facts.problem.pattern[1]), half_life=20)


LAYOUT = Arm(
    "layout",
    applies=lambda facts: facts.is_integer and facts.is_compiled,
    weights=_weights,
    propose=_propose,
    memory=lambda _: _Memory(),
)
