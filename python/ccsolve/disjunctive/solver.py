"""A local solver for a model with disjunctions: approach them, hold the nearest sides, and cross to better ones."""

import threading
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.disjunctive.smoothed import Smoothed
from ccsolve.local import effort
from ccsolve.local.newton import GaussNewton
from ccsolve.local.prepared import into_domain
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.model.disjunctions import Sides
from ccsolve.model.point import Point, improves, judge
from ccsolve.model.problem import Problem
from ccsolve.presolve.lifted import TOUCHING, lifted_of
from ccsolve.presolve.scales import scaling_of

_STAGES = 8  # enough to take a penalty through its useful decades
_FIRMER = 10.0, 30.0  # factors on a violated pair's penalty, and on one over its bound, from stage to stage
_DECIDED = 1e-5  # of the typical sizes: a disjunction this near to a side, or a variable to an integer, has chosen it
_NOISE = 1e-12  # of the typical sizes: a slack that is negative by less needs no other side
_RUNAWAY = 1e12  # times the typical size: where only an unbounded relaxation ends
_OVERHEAD = 3 * effort.OVERHEAD  # of a solve, with the choice of sides around it
_CROSSINGS = 30  # to better sides, in one launch
_PIVOTS, _IDLE_PIVOTS = 50, 3  # rounds: in all, and in a row that change no fewer sides than the best before
_NEWTON = GaussNewton(damping=1e-10, max_iterations=20, patience=4)
_LEAST_GAIN = 1e-6  # relative: what a crossing must promise over a variable's typical size, and then bring


class _Smoothings:
    """Each is compiled on first use."""

    def __init__(self, problem: Problem) -> None:
        self.lifted = lifted_of(problem)
        self.lock = threading.Lock()
        self.made: dict[tuple[bool, bool], Smoothed] = {}

    def get(self, is_penalised: bool, with_objective: bool) -> Smoothed:
        with self.lock:
            if (key := (is_penalised, with_objective)) not in self.made:
                self.made[key] = Smoothed(self.lifted, *key)
            return self.made[key]


@dataclass(frozen=True)
class OnSides(Wrapper):
    """`inner` sees the lifted model, and smooth extensions of it. Integers are rounded on the way."""

    inner: Solver
    _: KW_ONLY
    warm: Solver | None = None  # for the solves after the first; by default `inner`
    allowed: Sides | None = None
    firmness: float | None = 1.0  # of the first stage; with None it goes straight to the nearest sides
    is_penalised: bool = True
    with_objective: bool = True  # in the stages
    by_centres: bool = True  # whether an undecided set takes the side at its centre, or the nearest
    in_other_units: bool = False

    def __call__(self, problem: Problem, task: Task) -> Solution:
        return _Launch(self, problem, task).run()

    def varied(self, rng: np.random.Generator, is_near: bool, is_satisfied: bool) -> "OnSides":
        """Draw the settings at random. From a start that `is_near` a good point, the first stage is firmer."""
        return replace(
            self,
            firmness=10 ** (rng.uniform(-1, 3) if is_near else rng.uniform(-2, 2)),
            is_penalised=rng.random() < 0.65,
            with_objective=rng.random() < (0.95 if is_satisfied else 0.6),
            by_centres=rng.random() < 0.6,
            in_other_units=rng.random() < 0.25,
        )


class _Launch:
    def __init__(self, options: OnSides, problem: Problem, task: Task) -> None:
        self.options = options
        self.model = problem
        self.given = task
        self.lifted = lifted_of(problem)
        self.problem = self.lifted.problem
        self.disjunctions = self.lifted.disjunctions
        self.scaling = scaling_of(self.problem)
        allowed = options.allowed or self.disjunctions.all_sides
        bounds = self.disjunctions.narrowed(self.lifted.bounds(task.bounds), allowed)
        scales = self.scaling.other if options.in_other_units else self.scaling.preferred
        x0 = bounds.clip(self.lifted.point(task.x0))
        self.task = replace(task, x0=x0, bounds=bounds, scales=scales, multipliers=None)
        self.effort = 0.0
        self.n_solves = 0

    def run(self) -> Solution:
        z = into_domain(self.problem, self.task).x0
        bounds = self.task.bounds
        if self.options.firmness is not None:
            z, bounds = self.approach(z, self.options.firmness)
        found, point = self.solve_on(own := self.lifted.nearest_sides(z, bounds, self.task.tolerance), z)
        if not point.feasible and (pivoted := self.pivot(own, z)):
            found, point = min((found, point), self.solve_on(*pivoted), key=lambda end: end[1].rank)
        for _ in range(_CROSSINGS):
            if not (point.feasible and self.task.time_left and (sides := self.better_sides(found))):
                break
            other, reached = self.solve_on(sides, found.x)
            if not (reached.feasible and improves(reached.cost, point.cost, self.scaling.cost_unit, _LEAST_GAIN)):
                break
            found, point = other, reached
        multipliers = self.lifted.multipliers(found.x, found.multipliers, self.given.bounds)
        return Solution(point.x, found.converged, multipliers, effort=self.effort, n_solves=max(self.n_solves, 1))

    def solve(self, problem: Problem, task: Task, solver: Solver | None = None) -> Solution:
        if (task.bounds.lower == task.bounds.upper).all():
            return Solution(task.x0, converged=True)
        solver = solver or (self.options.warm if self.n_solves else None) or self.options.inner
        found = solver(problem, task)
        self.effort += _OVERHEAD + (found.effort or effort.UNCOUNTED)
        self.n_solves += found.n_solves
        return found if np.isfinite(found.x).all() else Solution(task.x0)

    def approach(self, z: Reals, first_firmness: float) -> tuple[Reals, Bounds]:
        """Stage by stage, pairs get firmer, and half of the undecided sets and integers are held."""
        options = self.options
        disjunctions = self.disjunctions
        bounds = self.task.bounds
        with_objective = options.with_objective and not self.task.until_feasible
        smoothed = self.model.cached(_Smoothings).get(options.is_penalised, with_objective)
        firmness = np.full(len(disjunctions), first_firmness)
        for _ in range(_STAGES):
            task = smoothed.task(replace(self.task, x0=bounds.clip(z), bounds=bounds), firmness)
            reached = self.solve(smoothed.problem, task).x[: len(z)]
            ran_away = (abs(reached) > _RUNAWAY * self.lifted.units).any()
            side, gaps = disjunctions.nearest(self.lifted.distances(reached, bounds, task.tolerance))
            fractions = abs(reached - np.rint(reached)) * self.problem.is_integer
            if max(gaps.max(), fractions.max()) <= _DECIDED:
                return reached, bounds
            z = z if ran_away else reached
            if not task.time_left:
                break
            firmness[(gaps > _DECIDED) | (not options.is_penalised)] *= _FIRMER[not options.is_penalised]
            if (held := _nearer_half(gaps * ~disjunctions.is_pair)).any():
                side = self.central_sides(reached, bounds) if options.by_centres else side
                bounds = disjunctions.narrowed(bounds, disjunctions.all_sides.choosing(held, side))
            bounds = bounds.fixing(_nearer_half(fractions), bounds.clip(np.rint(reached)))
        return z, bounds

    def central_sides(self, z: Reals, bounds: Bounds) -> Indices:
        """Return each disjunction's central side.

        For a piecewise-linear function, it is the piece that its argument is on.
        """
        disjunctions = self.disjunctions
        distances = disjunctions.distances_from(disjunctions.centres(disjunctions.excesses(z)))
        is_possible = disjunctions.possible(bounds, self.task.tolerance)
        return disjunctions.nearest(np.where(is_possible, distances, np.inf))[0]

    def bounds_on(self, sides: Sides, z: Reals) -> Bounds:
        bounds = self.disjunctions.narrowed(self.task.bounds, sides)
        return bounds.fixing(self.problem.is_integer, bounds.clip(np.rint(z)))

    def pivot(self, sides: Sides, z: Reals) -> tuple[Sides, Reals] | None:
        """Other sides, by Newton's method on min(x, row) = 0: solve the equations, and swap negative slacks."""
        disjunctions = self.disjunctions
        task = self.task
        first = sides
        is_possible = disjunctions.possible(task.bounds, task.tolerance)
        fewest = len(disjunctions) + 1
        n_idle = 0
        for _ in range(_PIVOTS if disjunctions.has_rival.any() else 0):
            bounds = disjunctions.loosened(self.bounds_on(sides, z))
            z = self.solve(self.problem, replace(task, x0=bounds.clip(z), bounds=bounds), _NEWTON).x
            distances = disjunctions.distances(disjunctions.pivoted(disjunctions.excesses(z, self.lifted.units)))
            distances[disjunctions.among(sides)] -= _NOISE
            side = disjunctions.nearest(np.where(is_possible, distances, np.inf))[0]
            n_changes = int((side != sides.first).sum())
            sides = Sides(side, side)
            fewest, n_idle = min(fewest, n_changes), 0 if n_changes < fewest else n_idle + 1
            if not (n_changes and task.time_left) or n_idle == _IDLE_PIVOTS:
                break
        return None if np.array_equal(sides, first) else (sides, z)

    def solve_on(self, sides: Sides, z: Reals) -> tuple[Solution, Point]:
        bounds = self.bounds_on(sides, z)
        found = self.solve(self.problem, replace(self.task, x0=bounds.clip(z), bounds=bounds))
        return found, judge(self.model, found.x[: self.lifted.n].copy(), self.task.tolerance)

    def better_sides(self, found: Solution) -> Sides | None:
        """Where the point is on two sides at once, cross to the other if the multipliers say that it leads downhill."""
        if found.multipliers is None or self.task.until_feasible:
            return None
        z = found.x
        lifted = self.lifted
        tolerance = self.task.tolerance
        room = self.disjunctions.narrowed(self.task.bounds, lifted.touching_sides(z, self.task.bounds, tolerance))
        gains = -self.problem.sense * self.problem.reduced_costs(z, found.multipliers) * lifted.units
        gains *= (abs(gains) > _LEAST_GAIN * self.scaling.typical.objective) & ~self.problem.is_integer
        # A nudge just past the touching distance picks the side, and a steeper slope wins a tie.
        steps = 3 * TOUCHING * lifted.units * np.sign(gains) * (1 + abs(gains) / (abs(gains).max() or 1.0))
        nudged = np.where(room.violation(z + steps) > 0, z, z + steps)
        own, other = (lifted.nearest_sides(point, self.task.bounds, tolerance) for point in (z, nudged))
        return other if (nudged != z).any() and (own.first != other.first).any() else None


def _nearer_half(gaps: Reals) -> Flags:
    """Flag the nearer half of the disjunctions that are undecided."""
    undecided = np.flatnonzero(gaps > _DECIDED)
    chosen = np.zeros(len(gaps), bool)
    chosen[undecided[np.argsort(gaps[undecided], kind="stable")[: (len(undecided) + 1) // 2]]] = True
    return chosen
