"""Solvers made of others."""

import weakref
from dataclasses import dataclass, replace

import numpy as np

from ccsolve.local.core import GaussNewton
from ccsolve.local.protocol import Launch, LocalSolution, LocalSolver, Wrapper, run_solver
from ccsolve.model.model import Model
from ccsolve.model.presolve import domain_model

_domains: weakref.WeakKeyDictionary[Model, Model | None] = weakref.WeakKeyDictionary()


def into_domain(model: Model, launch: Launch) -> Launch:
    """Move a start at which a function is undefined: among thousands of logs, no random point is clean."""
    if model._functions is None:
        return launch
    if model not in _domains:
        _domains[model] = domain_model(model)
    domain = _domains[model]
    if domain is None or np.isfinite(model._evaluator.values(launch.x0[None])).all():
        return launch
    return replace(launch, x0=GaussNewton(reach=0.9, max_iterations=30)(domain, replace(launch, tolerance=1e-2)).x)


@dataclass(frozen=True)
class Prepared(Wrapper):
    """The inner solver, from a start moved into the functions' domains and then, if asked, by `first`."""

    _inner: LocalSolver
    first: GaussNewton | None = None

    def __call__(self, model: Model, launch: Launch) -> LocalSolution:
        launch = into_domain(model, launch)
        if self.first is None:
            return run_solver(self._inner, model, launch)
        moved = self.first(model, launch)
        arrived = model.max_violation(moved.x) <= launch.tolerance
        if arrived and launch.until_feasible:
            return moved
        found = run_solver(self._inner, model, replace(launch, x0=moved.x))
        if arrived and not found.converged and model.max_violation(found.x) > launch.tolerance:
            found = LocalSolution(moved.x, _effort=found._effort)
        return replace(found, _effort=found._effort + moved._effort)
