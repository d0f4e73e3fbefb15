"""What an arm declares, what it is given on its turn, and what it proposes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from cc_core.multistart.draws import Move
from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.local.protocol import Solver
from ccsolve.methods.auto.facts import Facts
from ccsolve.methods.auto.presolve import presolve
from ccsolve.presolve.scales import Scales
from ccsolve.search.elite import Elite
from ccsolve.search.run import Method
from ccsolve.search.state import Outcome
from ccsolve.starts.draws import RandomStarts


class Proposal(NamedTuple):
    """One launch, or one batch of them."""

    x0: Reals
    solver: Solver
    bounds: Bounds | None = None  # by default the presolved ones
    then: Callable[[Outcome], None] | None = None
    seconds: float | None = None
    scales: Scales | None = None  # by default the turn's
    n_launches: int = 1
    is_refined: bool = False  # it ends at points that polishing would hardly improve


class Weights(NamedTuple):
    """An arm's share of the effort, relative to the other arms'."""

    while_infeasible: float
    once_feasible: float
    first_effort: float = 0.0  # what its first turn is taken to cost, which makes a costly arm wait
    half_life: float = math.inf  # the turns without a gain that halve its share


class Shared:
    """What the arms of one search have in common. They write only the last group, for each other to read."""

    def __init__(self, facts: Facts, nested: Callable[[tuple[str, ...] | None], Method]) -> None:
        self.facts = facts
        self.nested = nested  # gives `auto` without the named parts, or its quick form for None
        self.bounds, self.tight, self.choices = presolve(facts.search, "presolve" not in facts.without)
        self.starts = RandomStarts(facts.problem, self.tight, facts.search.suggested)
        self.elite = Elite(facts.search)

        self.has_tried_start = False  # the barrier method has run from the user's start
        self.n_limited_by_rounding = 0  # launches that met their rows as nearly as the terms allow, and no more
        self.relaxed: Reals | None = None  # an optimum with integrality relaxed
        self.relaxation_effort = 0.0
        self.visited: list[Reals] = []  # points worth a tangent, the newest first
        self.is_convex: bool | None = None  # as far as linear inequalities can tell; None until HiGHS has a turn

    @property
    def local_share(self) -> float:
        """Return a factor on the other integer arms' weights. On a convex model HiGHS is the better search."""
        return 0.5 if self.is_convex else 1.0


class Turn:
    """An arm's view of the search while it makes one proposal. Turns are numbered from 0 for each arm."""

    def __init__(self, shared: Shared, number: int, scales: Scales, size: int = 1, memory: Any = None) -> None:
        self.shared = shared
        self.facts = shared.facts
        self.search = shared.facts.search
        self.problem = self.search.problem
        self.rng = self.search.rng
        self.number = number
        self.scales = scales
        self.size = size  # the launches that it may put in one batch
        self.memory = memory

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def log_uniform(self, low: float, high: float) -> float:
        return low * (high / low) ** self.rng.random()

    def seed(self) -> int:
        return int(self.rng.integers(1 << 62))

    def draw(self, move: Move, parent: Reals | None = None, number: int | None = None) -> Reals:
        """Draw a start. The small ones of the first few turns are standard points."""
        draws = self.shared.starts.in_units(self.scales.variables)
        return draws(move, self.seed(), self.number if number is None else number, parent)

    def fresh_start(self, small_share: float) -> Reals:
        return self.draw(Move.SMALL if self.chance(small_share) else Move.WIDE)


@dataclass(frozen=True, eq=False)
class Arm:
    """One way to pick a start and a solver. Arms with the same name leave together through `without`."""

    name: str
    applies: Callable[[Facts], object]
    weights: Callable[[Shared, Any], Weights]  # is asked at each choice, and gets the arm's memory too
    propose: Callable[[Turn], Proposal | None]
    memory: Callable[[Shared], Any] = lambda _: None  # makes what the arm keeps from turn to turn
