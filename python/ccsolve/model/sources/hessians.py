"""The Hessian of the Lagrangian, from the `hess` and `hessp` functions that SciPy's interface takes."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cc_core.support.types import Indices, Reals
from ccsolve.model.problem import sums_by
from ccsolve.model.sources.callables import (
    FunctionBlock,
    Pattern,
    UserFunction,
    as_vector,
    check_time,
    is_undefined,
    wrong_return,
)
from ccsolve.model.sources.differences import Differences, OutOfTimeError

# The most variables for which a dense Hessian repays its cost, by what it is made from.
_MOST_FOR_PRODUCTS = 500  # a call for each variable, of `hessp` or of a Jacobian
_MOST_FOR_VALUES = 10  # four calls for each pair of variables
_DENSE_VARIABLES = 50  # so few are taken as dense, whatever the Hessian looks like at first


def objective_hessian(hess: Any, hessp: Any, args: tuple[Any, ...], n: int) -> Callable[[Reals, Reals], Any] | None:
    """Return the objective's Hessian in the form of a constraint's: a function of x and a vector of one weight."""
    if callable(hess):  # as in SciPy, it goes before `hessp`; a string or a quasi-Newton update asks for none
        matrix = UserFunction(hess, args)
        return lambda x, weights: weights[0] * _as_matrix(matrix(x), n, "hess")
    if callable(hessp) and n <= _MOST_FOR_PRODUCTS:
        product = UserFunction(hessp, args)
        return lambda x, weights: weights[0] * np.array([as_vector(product(x, unit), n, "hessp") for unit in np.eye(n)])
    return None


def _as_matrix(given: Any, n: int, what: str) -> Any:
    """Return a dense or sparse matrix. SciPy also allows a `LinearOperator`."""
    if is_undefined(given):
        return given
    if hasattr(given, "tocoo"):
        if given.shape != (n, n):
            raise wrong_return(f"{what} must have shape {(n, n)}, not {given.shape}")
        return given
    return as_vector(given @ np.eye(n) if hasattr(given, "matvec") else given, n * n, what).reshape(n, n)


def _by_differences(block: FunctionBlock, start: Reals) -> Callable[[Reals, Reals], Reals]:
    n = len(start)
    rows, columns = np.indices((n, n)).reshape(2, -1)
    differences = Differences(rows, columns, n, block.bounds, start)

    def hessian(x: Reals, weights: Reals) -> Reals:
        def gradient(point: Reals) -> Reals:
            check_time()
            return sums_by(block.pattern.columns, block.derivatives(point) * weights[block.pattern.rows], n)

        try:
            matrix = differences(gradient, x).reshape(n, n)
        except OutOfTimeError:
            return np.full((n, n), np.nan)
        return (matrix + matrix.T) / 2

    return hessian


def _sparse_keys(matrix: Any) -> tuple[Indices, Reals]:
    """Return the flat indices and the values of a sparse matrix's lower triangle."""
    entries = matrix.tocoo()
    is_lower = entries.row >= entries.col
    return (entries.row.astype(np.intp) * matrix.shape[0] + entries.col)[is_lower], entries.data[is_lower]


def _lagrangian(parts: list[tuple[slice, Any, str]], pattern: Pattern, x: Reals, weights: Reals) -> Reals:
    total = np.zeros(len(pattern.keys))
    for rows, hessian, what in parts:
        if not weights[rows].any():
            continue
        matrix = _as_matrix(hessian(x, weights[rows].copy()), len(x), what)
        if hasattr(matrix, "tocoo"):
            keys, values = _sparse_keys(matrix)
            is_listed = np.isin(keys, pattern.keys)  # a Hessian that lacks an entry only slows a solver down
            total += sums_by(np.searchsorted(pattern.keys, keys[is_listed]), values[is_listed], len(total))
        else:
            total += matrix if is_undefined(matrix) else matrix.ravel()[pattern.keys]
    return total


def hessian_of(
    blocks: Sequence[FunctionBlock], probes: list[Reals]
) -> tuple[Callable[[Reals, Reals], Reals], Pattern] | None:
    """Return the Lagrangian's Hessian and its lower triangle's pattern, for the rows' blocks and last the objective's.

    If some block has a Hessian, those of the others come from differences. None if that would cost too much.
    """
    n = len(probes[0])
    first = 0
    if not any(block.hessian for block in blocks):
        return None
    parts: list[tuple[slice, Any, str]] = []
    for block in blocks:
        if not (block.linear or block.hessian or n <= (_MOST_FOR_PRODUCTS if block.derivative else _MOST_FOR_VALUES)):
            return None
        if not block.linear:
            hessian = block.hessian or _by_differences(block, probes[0])
            parts.append((slice(first, first + block.size), hessian, f"the Hessian of {block.what}"))
        first += block.size
    keys = _sampled_keys(blocks, probes) if n > _DENSE_VARIABLES else None
    rows, columns = np.tril_indices(n) if keys is None else np.divmod(keys, n)
    pattern = Pattern(rows, columns, (n, n), "hess")
    return functools.partial(_lagrangian, parts, pattern), pattern


def _sampled_keys(blocks: Sequence[FunctionBlock], probes: list[Reals]) -> Indices | None:
    """Return the entries that the Hessians have at the probes, if they are all sparse matrices."""
    rng = np.random.default_rng(0)
    keys = []
    for block in (block for block in blocks if not block.linear):
        for x in probes:
            with np.errstate(all="ignore"):
                matrix = block.hessian and block.hessian(x, 1 + rng.random(block.size))
            if not hasattr(matrix, "tocoo"):
                return None
            keys.append(_sparse_keys(_as_matrix(matrix, len(x), f"the Hessian of {block.what}"))[0])
    return np.concatenate(keys)
