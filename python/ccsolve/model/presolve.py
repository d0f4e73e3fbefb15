"""What can be learnt about a model before any search: narrower bounds, and proofs that it is infeasible."""

from dataclasses import dataclass

import numpy as np

from cc_core._propagate import Propagator, domain_rows
from cc_core._tape_evaluator import TapeEvaluator
from cc_core._types import Flags, Indices, Reals
from ccsolve.model.model import Limits, Model

_MAX_ROWS_TO_THIN = 200
_PROOF_ROUNDS = 50


@dataclass(frozen=True)
class Proof:
    """No point within the bounds satisfies these rows, even to the tolerance."""

    rows: Indices
    by: str


def _propagator(model: Model, slack: float, chosen: Flags | None = None) -> Propagator:
    assert model._functions
    return Propagator(model._functions, *model._limits[2:], model.is_integer, slack, chosen)


def whole_bounds(model: Model, tolerance: float) -> tuple[Reals, Reals]:
    """The variables' bounds, with those of the integers rounded inward."""
    lower, upper = model._limits[:2]
    if not model._has_integers:
        return lower, upper
    whole, tolerance = model.is_integer, min(tolerance, 0.1)
    return np.where(whole, np.ceil(lower - tolerance), lower), np.where(whole, np.floor(upper + tolerance), upper)


class Tightener:
    """Propagation from any given bounds, for one thread. Without an expression graph it learns nothing."""

    def __init__(self, model: Model) -> None:
        self.core = _propagator(model, 0.0) if model._functions else None

    def __call__(self, lower: Reals, upper: Reals, rounds: int = 8) -> tuple[Reals, Reals] | None:
        if (lower > upper).any():
            return None
        return self.core.tighten(lower, upper, rounds) if self.core else (lower, upper)

    def round_in_turn(self, x: Reals, order: Indices, lower: Reals, upper: Reals) -> tuple[Reals, bool]:
        """Round those variables, each within what the earlier ones leave it, and say whether that worked.

        Runs of them are tried together, and halved on a conflict.
        """
        runs = [(order, 0)]
        while runs:
            run, shift = runs.pop()
            low, high = lower.copy(), upper.copy()
            low[run] = high[run] = (np.rint(x[run]).clip(lower[run], upper[run]) + shift).clip(lower[run], upper[run])
            if narrower := self(low, high, 3):
                lower, upper = narrower
            elif len(run) > 1:
                runs += [(half, 0) for half in np.array_split(run, 2)[::-1]]
            elif shift >= 0:
                runs.append((run, -1 if shift else 1))
            else:
                return x.clip(lower, upper), False
        return x.clip(lower, upper), True


def prove_by_propagation(model: Model, tolerance: float) -> Proof | None:
    """Rows that contradict each other with `tolerance` to spare, thinned to an irreducible set if they are few."""
    bounds = whole_bounds(model, tolerance)
    propagator = _propagator(model, tolerance)
    if propagator.tighten(*bounds, _PROOF_ROUNDS) is not None:
        return None
    rows = propagator.involved_rows()
    if _propagator(model, tolerance, rows).tighten(*bounds, _PROOF_ROUNDS) is not None:
        rows[:] = True  # a row can matter through a shared subexpression alone
    if rows.sum() <= _MAX_ROWS_TO_THIN:
        for i in np.flatnonzero(rows):
            rows[i] = False
            rows[i] = _propagator(model, tolerance, rows).tighten(*bounds, _PROOF_ROUNDS) is not None
    return Proof(np.flatnonzero(rows), "bound propagation")


def may_be_unbounded(model: Model, x: Reals) -> bool:
    """Whether a variable that improves the objective at x has no bound that way, given or implied."""
    bounds = model._limits[:2]
    (lower, upper), slope = Tightener(model)(*bounds) or bounds, model._sense * model.gradient(x)
    return bool(((~(slope <= 0) & (lower == -np.inf)) | (~(slope >= 0) & (upper == np.inf))).any())


def domain_model(model: Model) -> Model | None:
    """A model whose feasible points keep every log, root and inverse sine a little inside its domain."""
    if not model._functions:
        return None
    functions, row_lower, row_upper = domain_rows(model._functions)
    if not functions.m:
        return None
    return Model(TapeEvaluator(functions), Limits(*model._limits[:2], row_lower + 1e-2, row_upper - 1e-2))
