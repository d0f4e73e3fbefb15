"""One consensus step on a caller's own CSR Jacobian."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cc_core._capsule import step_on_csr
from cc_core.support.types import Reals


@dataclass(frozen=True, eq=False)
class ConsensusStep:
    step: Reals
    max_violation: float  # infinite if a row is undefined
    longest: float  # the length of the longest feasibility vector
    n_errors: int  # violated rows that sat out: an undefined value or gradient, or a zero gradient


def consensus_step(
    indptr: ArrayLike,
    indices: ArrayLike,
    data: ArrayLike,
    n: int,
    values: ArrayLike,
    row_lower: ArrayLike,
    row_upper: ArrayLike,
    *,
    rule: str = "basic",
    alpha: float = 1e-3,
    selected: ArrayLike | None = None,
) -> ConsensusStep:
    """The consensus vector of n variables, from the rows' values and their Jacobian in CSR form.

    Contiguous float64 data and int32 or int64 indices are used in place. `selected` is a mask of the
    rows that may take part. A row must not list a column twice.
    """
    indptr, indices = np.ascontiguousarray(indptr), np.ascontiguousarray(indices)
    index_type = np.result_type(indptr, indices) if indices.size else indptr.dtype
    if index_type.kind in "iu" and index_type != np.int32:
        index_type = np.dtype(np.int64)
    data, values, row_lower, row_upper = (np.ascontiguousarray(a, float) for a in (data, values, row_lower, row_upper))
    mask = None if selected is None else np.ascontiguousarray(selected)
    if mask is not None and mask.dtype != bool:
        raise TypeError(f"selected must be a mask of booleans, not of {mask.dtype}")
    pattern = indptr.astype(index_type, copy=False), indices.astype(index_type, copy=False)
    return ConsensusStep(*step_on_csr(*pattern, data, n, values, row_lower, row_upper, mask, rule, alpha))
