"""The public kernels, on a caller's own arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cc_core._capsule import step_on_csr, vectors_on_csr
from cc_core.multistart import voting
from cc_core.multistart.clustering import spanning_tree
from cc_core.support.clock import Clock
from cc_core.support.threads import openmp_threads
from cc_core.support.types import Flags, Reals


@dataclass(frozen=True, eq=False)
class ConsensusStep:
    """One consensus vector, with a summary of the rows that it came from."""

    step: Reals
    max_violation: float  # infinite if a row is undefined
    longest: float  # the length of the longest feasibility vector
    n_errors: int  # violated rows that sat out: an undefined value or gradient, or a zero gradient


@dataclass(frozen=True, eq=False)
class FeasibilityVectors:
    """For each row, the shortest step that satisfies its linearisation."""

    data: Reals  # the vectors' entries, in the Jacobian's CSR pattern; zeros for a row that holds or sits out
    lengths: Reals  # by row; NaN for one that sits out: an undefined value or gradient, or a zero gradient


def _pattern(indptr: ArrayLike, indices: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
    """Give both arrays one index type, without a copy if they have it."""
    indptr, indices = np.ascontiguousarray(indptr), np.ascontiguousarray(indices)
    index_type = np.result_type(indptr, indices) if indices.size else indptr.dtype
    if index_type.kind in "iu" and index_type != np.int32:
        index_type = np.dtype(np.int64)
    return indptr.astype(index_type, copy=False), indices.astype(index_type, copy=False)


def _mask(name: str, given: ArrayLike | None) -> Flags | None:
    mask = None if given is None else np.ascontiguousarray(given)
    if mask is not None and mask.dtype != bool:
        raise TypeError(f"{name} must be a mask of booleans, not of {mask.dtype}")
    return mask


def _matrix(name: str, given: ArrayLike) -> Reals:
    matrix = np.ascontiguousarray(given, float)
    if matrix.ndim != 2 or not matrix.shape[1]:
        raise ValueError(f"{name} must have a row for each point and at least one column, not shape {matrix.shape}")
    return matrix


def _by_variable(name: str, given: ArrayLike, n: int) -> Reals:
    values = np.ascontiguousarray(given, float)
    if values.shape not in ((1,), (n,)):
        raise ValueError(f"{name} has shape {values.shape}, but the points have {n} variables")
    return values if len(values) == n else np.full(n, values[0])


def feasibility_vectors(
    indptr: ArrayLike,
    indices: ArrayLike,
    data: ArrayLike,
    n: int,
    values: ArrayLike,
    row_lower: ArrayLike,
    row_upper: ArrayLike,
    *,
    selected: ArrayLike | None = None,
) -> FeasibilityVectors:
    """Compute each row's feasibility vector. The arguments are those of `consensus_step`."""
    data, values, row_lower, row_upper = (np.ascontiguousarray(a, float) for a in (data, values, row_lower, row_upper))
    mask = _mask("selected", selected)
    return FeasibilityVectors(*vectors_on_csr(*_pattern(indptr, indices), data, n, values, row_lower, row_upper, mask))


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
    """Compute the consensus vector of n variables, from the rows' values and their Jacobian in CSR form.

    Contiguous float64 data and int32 or int64 indices are used in place. `selected` is a mask of the
    rows that may take part. A row must not list a column twice.
    """
    data, values, row_lower, row_upper = (np.ascontiguousarray(a, float) for a in (data, values, row_lower, row_upper))
    mask = _mask("selected", selected)
    pattern = _pattern(indptr, indices)
    return ConsensusStep(*step_on_csr(*pattern, data, n, values, row_lower, row_upper, mask, rule, alpha))


def vote(
    points: ArrayLike,
    directions: ArrayLike,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    *,
    failed: ArrayLike | None = None,
    outer_width: ArrayLike | None = None,
    seed: "int | np.random.Generator | None" = None,
    threads: int | None = None,
) -> Reals:
    """Draw a point within the bounds, from the bins that the points' consensus vectors point to (MacLeod, 2006).

    points, directions: a row for each point. The points cut each axis into bins.
    failed: a mask of the points that vote against the bins beside them.
    outer_width: the width of each axis's two end bins; by default the mean of its other bins.
    seed: whatever `numpy.random.default_rng` takes. Pass one generator to draw a repeatable series.
    """
    points = _matrix("points", points)
    directions = _matrix("directions", directions)
    if directions.shape != points.shape:
        raise ValueError(f"directions has shape {directions.shape}, but points has {points.shape}")
    n = points.shape[1]
    bounds = _by_variable("lower", lower, n), _by_variable("upper", upper, n)
    widths = None if outer_width is None else _by_variable("outer_width", outer_width, n)
    uniform = np.random.default_rng(seed).random((n, 2))
    return voting.vote(points, directions, _mask("failed", failed), *bounds, widths, uniform, openmp_threads(threads))


def single_linkage(points: ArrayLike, distance: float, *, threads: int | None = None) -> NDArray[np.intp]:
    """Label the rows of `points` so that two within the Euclidean `distance` of each other share a label.

    Clusters are numbered from 0 in the order of their first points. Memory is linear in the points.
    """
    points = _matrix("points", points)
    if not distance >= 0:
        raise ValueError(f"distance must not be negative, not {distance}")
    if not np.isfinite(points).all():
        raise ValueError("a point is not finite")
    order, heights = spanning_tree(points, openmp_threads(threads), Clock())  # the clock lets Ctrl-C through
    labels = np.empty(len(points), np.intp)
    labels[order] = np.cumsum(heights > distance)
    _, first_points, labels = np.unique(labels, return_index=True, return_inverse=True)
    return first_points.argsort().argsort()[labels]
