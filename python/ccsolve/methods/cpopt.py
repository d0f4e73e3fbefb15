"""`cpopt`: partition the rows, solve the parts side by side, and resolve what they share (Lee and Wah)."""

import functools
import math
import time
from dataclasses import dataclass

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.errors import ModelError
from cc_core.support.types import Indices, Reals
from ccsolve.local.newton import Barrier, GaussNewton
from ccsolve.local.prepared import Prepared
from ccsolve.local.protocol import Solver, Task
from ccsolve.methods.auto.loop import AutoOptions, auto, quick_auto
from ccsolve.methods.nested import NestedSolver
from ccsolve.model.point import gaps_and_costs
from ccsolve.model.problem import Problem
from ccsolve.parallel.dispatch import kind_of
from ccsolve.presolve.structure import SHARED, RowOrder, Structure
from ccsolve.presolve.submodel import extract, variables_of
from ccsolve.search.run import run_method
from ccsolve.search.settings import Settings
from ccsolve.search.state import Search
from ccsolve.starts.smaller import by_sampling, by_stretching
from ccsolve.support.options import Options, option


@dataclass(frozen=True, kw_only=True)
class CpoptOptions(Options):
    technique: str | None = option(
        None, "the technique for the start point; by default it follows from the structure", choices=("a", "b1", "c")
    )
    n_parts: int | None = option(None, "the number of parts; by default the one that looks quickest", low=1)
    max_rounds: int = option(40, "the largest number of rounds of solving the parts", low=1)
    penalty_growth: float = option(1.4, "the factor on a violated coupling row's penalty", low=1)
    lower_every: int = option(7, "the number of rounds between reductions of all penalties", low=1)
    tightening: float = option(0.5, "the factor on the shared variables' room", high=1)
    split_rows: bool = option(False, "make a coupling row binding in each part, with the other parts' terms fixed")
    polish: bool = option(True, "end with a local solve of the whole model")


@dataclass(frozen=True)
class _Part:
    """The job of solving one part. It is cut where it runs, so that only indices and a point travel."""

    rows: Indices  # its own, then the coupling rows
    variables: Indices
    x: Reals
    bounds: Bounds
    penalties: Reals
    solver: Solver | None
    settings: Settings

    def __call__(self, problem: Problem, clock: Clock) -> tuple[Reals, bool, int, float]:
        """Return the variables' values, whether the part is feasible, the number of local solves, and their cost."""
        begun = time.perf_counter()
        part = extract(problem, self.rows, self.variables, self.x, self.penalties, bounds=self.bounds)
        x0 = np.r_[self.x[self.variables], np.zeros(2 * len(self.penalties))].clip(*part.given_bounds)
        if part.has_integers:
            search = Search(part, self.settings, x0=x0, chosen_solver=self.solver, within=clock)
            run_method(search, quick_auto)
            best = search.best
            n_solves = search.budget.n_local_solves
            return best.x[: len(self.variables)], best.feasible, n_solves, 1e-5 * n_solves * len(x0)
        task = Task(x0=x0, bounds=part.bounds, tolerance=self.settings.tolerance, clock=clock)
        found = Prepared(self.solver or _core_solver(part))(part, task)
        cost = (
            time.perf_counter() - begun
            if self.settings.time_limit
            else 1e-3 + 2e-8 * problem.n_variables + found.effort
        )
        return found.x[: len(self.variables)], part.max_violation(found.x) <= task.tolerance, 1, cost


def _core_solver(problem: Problem) -> Solver:
    return Barrier(mu=1e-2, push=1e-3, max_iterations=1000) if problem.has_hessian else GaussNewton()


class _Cpopt:
    def __init__(self, search: Search, options: CpoptOptions, row_order: RowOrder) -> None:
        self.search = search
        self.options = options
        self.row_order = row_order
        self.problem = search.problem
        self.kind = kind_of(search.chosen_solver or Barrier())
        self.penalties = np.ones(self.problem.n_constraints)

    def start(self) -> tuple[Reals, str]:
        search = self.search
        technique = self.options.technique
        if search.x0 is not None and technique is None:
            return search.x0, "the given start"
        technique = technique or (
            "c" if self.problem.has_integers else "a" if self.row_order.has_small_blocks else "b1"
        )
        small = NestedSolver(quick_auto, int(search.rng.integers(1 << 62)))
        with search.budget.phase("start"):
            if technique == "c":
                x = small.relaxed(search.clock, self.problem)
            else:
                x = (by_sampling if technique == "a" else by_stretching)(
                    self.row_order, functools.partial(small, search.clock)
                )
        return x, f"technique {technique.upper()}"

    def part(self, structure: Structure, k: int, x: Reals, room: float) -> _Part:
        search = self.search
        own = np.flatnonzero(structure.row_part == k)
        variables = np.flatnonzero(structure.variable_part == k)
        if room or not len(variables):
            # A variable between two parts is the earlier one's to move, so that a chain converges from its start.
            used = variables_of(self.problem, own)
            earlier = variables_of(self.problem, np.flatnonzero((structure.row_part >= 0) & (structure.row_part < k)))
            variables = np.union1d(
                variables, used[~np.isin(used, earlier) | self.row_order.is_global[used] | (not len(variables))]
            )
        shared = structure.variable_part[variables] == SHARED
        reach = np.where(shared, room * (1 + abs(x[variables])), np.inf)
        bounds = Bounds(
            np.maximum(search.bounds.lower[variables], x[variables] - reach),
            np.minimum(search.bounds.upper[variables], x[variables] + reach),
        )
        coupling = structure.coupling_rows
        penalties = self.penalties[coupling]
        if self.options.split_rows:
            # Cutting the part folds the other parts' share of a row into constants: the paper's t (section 2).
            rows_used = self.problem.entry_rows[np.isin(self.problem.pattern[1], variables)]
            coupling = np.intersect1d(coupling, rows_used)
            penalties = np.empty(0)
        settings = Settings(
            max_launches=8,
            seed=int(search.rng.integers(1 << 62)),
            threads=1,
            lookahead=1,
            tolerance=search.settings.tolerance,
            time_limit=None if search.budget.is_repeatable else math.inf,
        )
        return _Part(np.r_[own, coupling], variables, x, bounds, penalties, search.chosen_solver, settings)

    def solve_parts(self, parts: list[_Part]) -> list[tuple[Reals, bool, int, float]]:
        answers = self.search.launcher.map([*parts], self.kind)
        self.search.budget.spend(local_solves=sum(answer[2] for answer in answers if answer))
        return [answer or (part.x[part.variables], False, 0, math.inf) for part, answer in zip(parts, answers)]

    def best_partition(self, finest: Structure, x: Reals) -> Structure:
        """Halve the count while one part's cost, times the count, keeps falling (section 2b)."""
        best = trial = finest
        least = math.inf
        while trial.n_parts > 1:
            estimate = trial.n_parts * self.solve_parts([self.part(trial, trial.n_parts // 2, x, 0.0)])[0][3]
            if estimate > 0.9 * least:
                break
            best, least = trial, estimate
            trial = self.row_order.partition(trial.n_parts // 2)
        return best

    def assess(self, x: Reals) -> tuple[Reals, float]:
        gaps, costs = gaps_and_costs(self.problem, x[None])
        return gaps[0], costs[0]

    def merge_fixed(self, structure: Structure, x: Reals, parts: list[_Part], values: list[Reals]) -> Reals:
        """Take the parts' answers in turn, each only if it still pays: together they could overshoot a row."""
        coupling = structure.coupling_rows
        tolerance = self.search.settings.tolerance

        def merit(point: Reals, own: Indices) -> tuple[bool, float]:
            gaps, cost = self.assess(point)
            integer_values = point[part.variables][self.problem.is_integer[part.variables]]
            sound = gaps[own].max(initial=0) <= tolerance and (integer_values == np.rint(integer_values)).all()
            return not sound, cost + float(self.penalties[coupling] @ gaps[coupling])

        for part, found in zip(parts, values):
            own = part.rows[: len(part.rows) - len(part.penalties)]
            trial = x.copy()
            trial[part.variables] = found
            if not len(coupling) or (before := merit(x, own))[0] or merit(trial, own) <= before:
                x = trial
        return x

    def merge_freed(self, x: Reals, parts: list[_Part], values: list[Reals]) -> Reals:
        variables = np.concatenate([part.variables for part in parts])
        counts = np.bincount(variables, minlength=len(x))
        return self.search.rounded(
            np.where(counts, np.bincount(variables, np.concatenate(values), len(x)) / np.maximum(counts, 1), x)
        )

    def resolve(self, structure: Structure, x: Reals) -> Reals:
        """Solve the parts in rounds until they agree.

        Shared variables are fixed first. If a part then fails they get room, which shrinks each time it suffices.
        """
        options = self.options
        search = self.search
        coupling = structure.coupling_rows
        self.penalties[:] = 0.1 * max(
            1e-3, abs(np.nan_to_num(self.problem.evaluator.gradient(x), posinf=0, neginf=0)).max()
        )
        room = 0.0  # of the shared variables in this round, relative to their size
        width = 1.0  # the room that they get next
        for number in range(1, options.max_rounds + 1):
            parts = [self.part(structure, k, x, room) for k in range(structure.n_parts)]
            answers = self.solve_parts(parts)
            before = x
            values = [answer[0] for answer in answers]
            x = self.merge_freed(x, parts, values) if room else self.merge_fixed(structure, x, parts, values)
            all_feasible = all(answer[1] for answer in answers)
            if search.offer(x).feasible and (not len(coupling) or np.allclose(x, before, atol=1e-5)):
                break
            violated = self.assess(x)[0][coupling] > search.settings.tolerance
            self.penalties[coupling[violated]] *= options.penalty_growth
            if number % options.lower_every == 0:
                self.penalties /= options.penalty_growth
            if room:
                room = 0.0
                width *= options.tightening if all_feasible else 4
            elif not all_feasible and len(structure.shared_variables):
                room = width
        return x

    def polish(self, x: Reals) -> None:
        search = self.search
        x = search.best.x if search.best.feasible else search.rounded(x)
        bounds = search.bounds.fixing(self.problem.is_integer, x)
        search.launch(
            x, solver=Prepared(search.chosen_solver or _core_solver(self.problem)), bounds=bounds, seconds=math.inf
        )
        search.launcher.drain()


def cpopt(search: Search, options: CpoptOptions) -> None:
    if search.problem.disjunctions:
        raise ModelError("cpopt cannot honour complementarity or SOS constraints; every other method can")
    structure = None
    if search.problem.functions:
        with search.budget.phase("structure"):
            row_order = RowOrder(search.problem)
            structure = row_order.partition(options.n_parts) if options.n_parts else row_order.finest(256)
    if structure is None or structure.n_parts == 1:
        search.findings.note("The model has no useful structure, so it was solved whole, by auto.")
        auto(search, AutoOptions())
        return
    method = _Cpopt(search, options, row_order)
    x, source = method.start()
    search.offer(x)
    x = np.where(structure.variable_part == SHARED, search.rounded(x), search.bounds.clip(x))
    if not options.n_parts:
        structure = method.best_partition(structure, x)
    shared = len(structure.shared_variables)
    coupling = len(structure.coupling_rows)
    search.findings.note(
        f"It was solved in {structure.n_parts} parts ({shared} shared variables, {coupling} coupling rows), "
        f"from {source}."
    )
    x = method.resolve(structure, x)
    if options.polish:
        method.polish(x)
        if not search.best.feasible:
            search.findings.note("The parts did not agree, so the search went on with the whole model, by auto.")
            auto(search, AutoOptions(without=("smaller",)))
    else:  # certifying may yet refine the point, so the result alone does not show how good the parts were
        violation, objective = search.problem.violation_and_objective(x)
        search.findings.note(f"The parts alone reached objective {objective:.8g} with violation {violation:.1e}.")
