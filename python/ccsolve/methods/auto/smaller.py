"""Starts from smaller problems, each solved by a short run of `auto` on the core's solvers."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

from cc_core._clock import Clock
from cc_core._types import Reals
from ccsolve.local.protocol import Launch, LocalSolution, LocalSolver, Wrapper, run_solver
from ccsolve.model.model import Model
from ccsolve.model.structure import Layout
from ccsolve.model.submodel import relaxation
from ccsolve.run.nested import search_within
from ccsolve.run.options import Settings
from ccsolve.run.search import Search
from ccsolve.starts.smaller import by_structure

LARGE = 1000  # rows


@dataclass(frozen=True)
class SmallSolver:
    method: Callable[[Search], None]
    seed: int

    def __call__(self, clock: Clock, model: Model, x0: Reals | None) -> Reals:
        n_launches = 4 if x0 is not None else max(6, min(60, 10_000 // (model.n_variables + model.n_constraints)))
        settings = Settings(max_launches=n_launches, seed=self.seed, threads=1, lookahead=1)
        return search_within(self.method, model, x0, settings, clock)[0].x

    def relaxed(self, clock: Clock, model: Model) -> Reals:
        """Technique C: solve with integrality relaxed, itself from a smaller problem if it is large."""
        model, solve = relaxation(model), functools.partial(self, clock)
        if model.n_constraints < LARGE or not model._functions:
            return solve(model, None)
        return solve(model, by_structure(Layout(model), solve))


@dataclass(frozen=True)
class FromSmaller(Wrapper):
    """The inner solver, from the start that technique A or B1 gives."""

    _inner: LocalSolver
    small: SmallSolver

    def __call__(self, model: Model, launch: Launch) -> LocalSolution:
        x0 = by_structure(Layout(model), functools.partial(self.small, launch._clock))
        found = run_solver(self._inner, model, replace(launch, x0=x0.clip(launch.lower, launch.upper)))
        return replace(found, _effort=2 * found._effort)
