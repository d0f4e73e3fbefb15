"""Whether a saved result belongs to a model, so that a search may go on from it.

The signature is part of the file format, so it rests on the mathematics alone and never on how this
version stores a model: a digest of the bounds, and sums over the functions' values at two fixed points.
"""

import hashlib
import os
from typing import Any

import numpy as np

from ccsolve.model.problem import Problem
from ccsolve.results.result import Result


def _spread(count: int, step: float) -> np.ndarray:
    return (np.arange(1, count + 1) * step) % 1.0


def signature(problem: Problem) -> dict[str, Any]:
    digest = hashlib.sha256(f"{problem.n_variables} {problem.n_constraints} {int(problem.maximize)}".encode())
    for array in *problem.bounds, *problem.row_bounds, problem.is_integer:
        digest.update((array.astype("<f8") + 0.0).tobytes())
    if rules := problem.disjunctions:
        parts = rules.n_sides, rules.owners, rules.values, rules.signs, rules.levels, rules.first, rules.last
        digest.update((np.concatenate(parts).astype("<f8") + 0.0).tobytes())
    for call in problem.calls:  # a steam table may be undefined at both points
        digest.update(repr((call.name, call.layout)).encode())
    lower, upper = problem.bounds
    corner = np.clip(0.0, lower, np.maximum(lower, upper - 1)) if not problem.crossed_bounds() else np.zeros(len(lower))
    sums = []
    for step in 0.6180339887498949, 0.7548776662466927:
        values = problem.original_values(
            corner + (np.minimum(upper, corner + 1) - corner).clip(0) * _spread(len(lower), step)
        )
        squashed = np.arcsinh(np.where(np.isfinite(values), values, -7.0))
        sums.append(float((squashed * (1 + _spread(len(values), step))).sum()))
    return {"digest": digest.hexdigest(), "sums": sums}


def _belongs(saved: Result, problem: Problem) -> bool:
    if any(len(x) != problem.n_variables for x in (saved.x, *(optimum.x for optimum in saved.optima))):
        return False
    if saved._signature is None:  # Python functions are not called for a signature that nobody asked for
        found = problem.violation_and_objective(saved.x)
        return bool(np.allclose(found, (saved.max_violation, saved.objective), 1e-12, 1e-12, equal_nan=True))
    theirs = saved._signature
    own = signature(problem)
    try:
        return theirs["digest"] == own["digest"] and np.allclose(theirs["sums"], own["sums"], rtol=1e-12, atol=1e-9)
    except (KeyError, TypeError, ValueError):
        return False


def check_replaceable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that holds anything but a result, so that a slip cannot overwrite a model or a start file."""
    if os.path.isfile(path) and os.path.getsize(path):
        try:
            Result.load(path)
        except ValueError as error:
            raise ValueError(f"the checkpoint would overwrite another file: {error}") from None


def load_for(problem: Problem, path: str | os.PathLike[str]) -> Result:
    """Read a checkpoint, and refuse one that was written for another model."""
    saved = Result.load(path)
    if not _belongs(saved, problem):
        raise ValueError(f"{os.fspath(path)} was written for another model; it is left as it is")
    return saved
