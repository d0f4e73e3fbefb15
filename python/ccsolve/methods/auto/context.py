"""What `auto`'s arms share: presolved bounds, places to start, and the solvers that suit the model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cc_core.multistart.draws import Draws, Move
from cc_core.structure.separations import separations
from cc_core.support.bounds import Bounds
from cc_core.support.types import Ints, Reals
from ccsolve.certify.infeasibility import prove_by_propagation
from ccsolve.local.ipopt import IpoptSolver, has_ipopt
from ccsolve.local.newton import Barrier, GaussNewton
from ccsolve.local.protocol import Solver
from ccsolve.local.slsqp import Slsqp, suits_slsqp
from ccsolve.presolve.propagation import Tightener
from ccsolve.presolve.scales import Scales
from ccsolve.search.elite import Elite
from ccsolve.search.state import Outcome, Search

_N_TRIAL_SWAPS = 6
_MANY_ROWS = 20_000  # from here on, a round of propagation costs as much as an iteration of the barrier method
_OTHER_UNITS = 0.25  # the share of the launches that work in the less likely units


@dataclass(frozen=True)
class Proposal:
    x0: Reals
    solver: Solver
    bounds: Bounds | None = None
    then: Callable[[Outcome], None] | None = None
    seconds: float | None = None
    scales: Scales | None = None  # by default the likelier units
    count: int = 1  # of launches, if the solver is a batch


@dataclass(eq=False)
class Arm:
    name: str
    propose: Callable[[int], Proposal | None]  # is told how often it was chosen before; None while it has nothing
    seeking: float  # its share of the effort while nothing is feasible
    improving: float  # and afterwards
    entry: float = 0.0  # the effort that its first launch is taken to cost
    needs: str | None = None  # a module that is slow to import
    stamina: float = math.inf  # turns without a gain that halve its share
    initialises: bool = False  # it goes before the launches from the user's start
    ends_well: bool = False  # at points that polishing would hardly improve
    turns: int = 0
    n_launches: int = 0
    n_idle: int = 0  # turns since its last gain
    spent: float = 0.0
    reward: float = 0.0

    def retire(self) -> None:
        self.seeking = self.improving = 0.0


class Context:
    def __init__(self, search: Search, presolve: bool, with_ipopt: bool) -> None:
        self.search, self.problem, self.rng = search, search.problem, search.rng
        self.allows_ipopt = with_ipopt and has_ipopt()
        self.tight = self.bounds = search.bounds
        self.suggested = search.suggested and Bounds(*(np.ascontiguousarray(side, float) for side in search.suggested))
        self.size = 1  # the launches that the arm now proposing may put in one batch
        self.n_limited_by_rounding = 0  # launches that met their rows as nearly as the terms allow, and no more
        self.leader: Arm | None = None  # the arm that made the last gain
        self.has_tried_start = False  # the barrier method has run from the user's
        self.elite = Elite(search)
        if presolve:
            self._presolve()
        self.scales = search.scaling.preferred  # of the launch being proposed

    def _presolve(self) -> None:
        search = self.search
        with search.phase("presolve"):
            narrower = Tightener(self.problem)(search.bounds, 8 if self.problem.n_constraints < _MANY_ROWS else 2)
            if narrower is None:
                search.proof = prove_by_propagation(self.problem, search.settings.tolerance)
                return
        self.tight = narrower
        # Solvers get only the fixings: other implied bounds would make their rows degenerate.
        # Even those hide the multipliers of the rows that imply them, which a continuous optimum should have.
        pinned = self.tight.upper - self.tight.lower < 1e-13 * (
            search.scaling.typical.variables + abs(self.tight.lower)
        )
        own = self.problem.is_integer | (pinned & (search.until_feasible or self.problem.has_integers))
        middle = (self.tight.lower + self.tight.upper) / 2
        self.tight = Bounds(*(np.where(pinned, middle, side) for side in self.tight))
        self.bounds = Bounds(*(np.where(own, new, old) for new, old in zip(self.tight, search.bounds)))

    @property
    def with_ipopt(self) -> bool:
        return self.allows_ipopt and self.search.can_use("cyipopt")

    def draw_scales(self, turn: int) -> None:
        scaling = self.search.scaling
        is_due = turn == 1 and scaling.other is scaling.given  # the author's units are never a bad second guess
        self.scales = scaling.other if is_due or (turn and self.rng.random() < _OTHER_UNITS) else scaling.preferred

    @property
    def units(self) -> Reals:
        return self.scales.variables

    def power(self, low: float, high: float) -> float:
        """A number between two powers of ten, uniform in its exponent."""
        return 10 ** self.rng.uniform(low, high)

    def seed(self) -> int:
        return int(self.rng.integers(1 << 62))

    @cached_property
    def separations(self) -> tuple[Ints, Ints] | None:
        """The rows that keep objects apart, if there are any."""
        problem, (lower, upper) = self.problem, self.problem.row_bounds
        found = problem.functions and separations(problem.functions, (lower < upper) & (problem.degrees[:-1] > 1))
        return found if found and len(found[1]) else None

    @cached_property
    def objects_differ(self) -> bool:
        """Whether swapping two objects changes more than the order of the rows."""
        assert self.separations
        (starts, pairs), problem, x = self.separations, self.problem, self.wide_start()
        points = np.tile(x, (1 + _N_TRIAL_SWAPS, 1))
        for point, k in zip(points[1:], self.rng.integers(len(starts) - 1, size=_N_TRIAL_SWAPS)):
            point[pairs[starts[k] : starts[k + 1]]] = x[pairs[starts[k] : starts[k + 1], ::-1]]
        values = problem.evaluator.values(points)
        sides = np.where(problem.row_bounds.lower > -np.inf, *problem.row_bounds)
        values[:, :-1] = np.sort(values[:, :-1] - sides)
        return not np.allclose(values, values[0], 1e-9, 0)

    def draws(self, rearranges: bool = False) -> Draws:
        """In the units of the launch being proposed."""
        if rearranges and self.separations:
            return Draws(self.tight, self.units, self.suggested, self.separations, self.objects_differ)
        return Draws(self.tight, self.units, self.suggested)

    def small_start(self, turn: int) -> Reals:
        return self.draws()(Move.SMALL, self.seed(), turn)

    def wide_start(self) -> Reals:
        return self.draws()(Move.WIDE, self.seed())

    def perturbed(self, x: Reals) -> Reals:
        return self.draws()(Move.PERTURBED, self.seed(), parent=x)

    def gauss_newton(self) -> GaussNewton:
        draw = self.rng.random(3)
        return GaussNewton(
            damping=self.power(-4, 1),
            reach=0.9 if draw[0] < 0.6 else 0.5 if draw[0] < 0.75 else 1.0,
            relative=1.0 if draw[1] < 0.6 else 0.0,
            patience=10 if draw[2] < 0.7 else 40,
        )

    def fast_solver(self, near: bool = False) -> Solver:
        """For optimality. A `near` one forgets less of its start."""
        if self.search.chosen_solver:
            return self.search.chosen_solver
        if not self.problem.has_hessian:
            return Slsqp() if suits_slsqp(self.problem) or not self.with_ipopt else IpoptSolver()
        mu = self.power(-5, -1) if near else self.power(-3, 0.5)
        return Barrier(mu=mu, push=min(1e-2, mu), is_adaptive=self.rng.random() < 0.5)
