"""Telling whether a saved result belongs to a model.

The signature is part of the file format, so it rests on the mathematics alone and never on how this
version stores a model: a digest of the bounds, and sums over the functions' values at two fixed points.
"""

import hashlib
import os
from typing import Any

import numpy as np

from ccsolve.model.model import Model
from ccsolve.run.result import Result


def _spread(count: int, step: float) -> np.ndarray:
    return (np.arange(1, count + 1) * step) % 1.0


def signature(model: Model) -> dict[str, Any]:
    digest = hashlib.sha256(f"{model.n_variables} {model.n_constraints} {int(model.maximize)}".encode())
    for array in *model._limits, model.is_integer:
        digest.update((array.astype("<f8") + 0.0).tobytes())
    lower, upper = model._limits[:2]
    corner = np.clip(0.0, lower, np.maximum(lower, upper - 1)) if not model._crossed else np.zeros(len(lower))
    sums = []
    for step in 0.6180339887498949, 0.7548776662466927:
        values = model._original_values(
            corner + (np.minimum(upper, corner + 1) - corner).clip(0) * _spread(len(lower), step)
        )
        squashed = np.arcsinh(np.where(np.isfinite(values), values, -7.0))
        sums.append(float((squashed * (1 + _spread(len(values), step))).sum()))
    return {"digest": digest.hexdigest(), "sums": sums}


def load_for(model: Model, path: str | os.PathLike[str]) -> Result:
    saved, own = Result.load(path), signature(model)
    theirs = saved._signature or {}
    try:
        same = theirs["digest"] == own["digest"] and np.allclose(theirs["sums"], own["sums"], rtol=1e-12, atol=1e-9)
    except (KeyError, TypeError, ValueError):
        same = False
    if not same or any(len(x) != model.n_variables for x in (saved.x, *(optimum.x for optimum in saved.optima))):
        raise ValueError(f"{os.fspath(path)} was written for another model; it is left as it is")
    return saved
