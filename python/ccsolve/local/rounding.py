"""The plain way to honour integers: relax, round, fix and solve again."""

from dataclasses import dataclass, replace

import numpy as np

from cc_core._types import Reals
from ccsolve.local.protocol import Launch, LocalSolution, LocalSolver, Wrapper, run_solver
from ccsolve.model.model import Model


def with_integers_fixed(model: Model, launch: Launch, x: Reals) -> Launch:
    whole = model.is_integer
    x = np.clip(np.where(whole, np.rint(x), x), launch.lower, launch.upper)
    return replace(launch, x0=x, lower=np.where(whole, x, launch.lower), upper=np.where(whole, x, launch.upper))


@dataclass(frozen=True)
class RoundAndFix(Wrapper):
    _inner: LocalSolver

    def __call__(self, model: Model, launch: Launch) -> LocalSolution:
        relaxed = run_solver(self._inner, model, launch)
        if not np.isfinite(relaxed.x).all() or (launch.lower == launch.upper)[model.is_integer].all():
            return relaxed
        fixed = run_solver(self._inner, model, with_integers_fixed(model, launch, relaxed.x))
        return replace(fixed, _effort=relaxed._effort + fixed._effort, _n_solves=2)
