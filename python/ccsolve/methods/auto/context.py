"""What `auto`'s arms share: presolved bounds, places to start, and the solvers that suit the model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.certify.infeasibility import prove_by_propagation
from ccsolve.local.ipopt import IpoptSolver, has_ipopt
from ccsolve.local.newton import Barrier, GaussNewton
from ccsolve.local.protocol import Solver
from ccsolve.local.slsqp import Slsqp, suits_slsqp
from ccsolve.model.point import Point, improves
from ccsolve.presolve.propagation import Tightener
from ccsolve.presolve.scales import Scales
from ccsolve.search.state import Outcome, Search
from ccsolve.starts.box import around, launch_box, origin, randomised_standard_point

_N_ELITE = 8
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


class Context:
    def __init__(self, search: Search, presolve: bool, with_ipopt: bool) -> None:
        self.search, self.problem, self.rng = search, search.problem, search.rng
        self.allows_ipopt = with_ipopt and has_ipopt()
        self.tight = self.bounds = search.bounds
        self.has_tried_start = False  # the barrier method has run from the user's
        self.elite: list[Point] = []  # the best ends of launches, with distinct values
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

    def remember(self, point: Point) -> None:
        if point.violation == np.inf:
            return
        unit = self.search.scaling.cost_unit if point.feasible else self.search.settings.tolerance
        for k, other in enumerate(self.elite):
            a, b = point.rank[1], other.rank[1]
            if point.rank[0] == other.rank[0] and not (improves(a, b, unit) or improves(b, a, unit)):
                self.elite[k] = point  # drifting along a plateau is progress too
                return
        self.elite = sorted([*self.elite, point], key=lambda kept: kept.rank)[:_N_ELITE]

    def good_point(self) -> Point | None:
        """One of the elite, more often a better one."""
        return self.elite[min(int(self.rng.geometric(0.5)), len(self.elite)) - 1] if self.elite else None

    def power(self, low: float, high: float) -> float:
        """A number between two powers of ten, uniform in its exponent."""
        return 10 ** self.rng.uniform(low, high)

    def small_start(self, turn: int) -> Reals:
        """Near where modellers put their solutions: the middle of the bounds, small positive numbers, or zero."""
        box = self.search.suggested
        if box is not None:
            return self.tight.clip(box.uniform(self.rng))
        if turn % 4 == 0:
            return randomised_standard_point(self.tight, self.rng, self.units)
        if turn % 4 == 1:
            return around(self.tight, origin(self.tight) + 0.5 * self.units, 0.5 * self.units).uniform(self.rng)
        if turn % 4 == 2:
            return launch_box(self.tight, 0.5 * self.units).uniform(self.rng)
        # One value throughout, which suits a discretised function far better than noise does.
        level = (1.0, -1.0, 0.0)[turn // 4] if turn < 12 else self.rng.choice([1, 1, -1]) * self.power(-2, 1.5)
        return around(self.tight, self.tight.clip(level * self.units), 1e-3 * self.units).uniform(self.rng)

    def wide_box(self) -> Bounds:
        if self.search.suggested is not None and self.rng.random() < 0.7:
            return self.search.suggested
        box = around(self.tight, origin(self.tight), self.units * self.power(0.3, 4 if self.rng.random() < 0.5 else 2))
        is_narrow = (self.tight.upper - self.tight.lower < 1e7 * self.units) & (self.rng.random() < 0.6)
        return Bounds(
            np.where(is_narrow, self.tight.lower, box.lower), np.where(is_narrow, self.tight.upper, box.upper)
        )

    def wide_start(self) -> Reals:
        """Uniform in a box of random size; or with each variable on a scale of its own; or at a corner."""
        box, kind = self.wide_box(), self.rng.random()
        x = box.uniform(self.rng)
        if kind < 0.25:
            anchor = origin(box)
            return anchor + (x - anchor) * 10 ** self.rng.uniform(-4, 0, len(x))
        if kind < 0.4:
            return x + 0.98 * (np.where(self.rng.random(len(x)) < self.rng.random(), box.upper, box.lower) - x)
        return x

    def perturbed(self, x: Reals) -> Reals:
        """Some variables drawn afresh, or all of them shaken."""
        n, sizes = len(x), abs(x) / self.units
        if self.rng.random() < 0.5:
            chosen = self.rng.choice(n, int(n ** self.rng.random()), replace=False)
            fresh = (
                around(self.tight, x, (2 * sizes.max() + 1) * self.units).uniform(self.rng)
                if self.rng.random() < 0.5
                else self.wide_start()
            )
            x = x.copy()
            x[chosen] = fresh[chosen]
            return x
        scale = np.minimum(self.tight.upper - self.tight.lower, (sizes + max(np.median(sizes), 0.1)) * self.units)
        return self.tight.clip(x + self.power(-1.5, 0.3) * scale * self.rng.standard_normal(n))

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
