"""Rules for `numpy.linalg` and `scipy.linalg`."""

import functools
import math
from typing import Any

import numpy as np

from cc_core.expression.builder import is_symbolic
from ccsolve.model.sources.tracing import elementwise as real
from ccsolve.model.sources.tracing.path import UntraceableError
from ccsolve.model.sources.tracing.values import ROUTINES, each, objects, plain, routine, traced

_BY_COFACTORS = 3  # up to this order there is no pivot, and so none that can vanish at another point
_SQUARINGS = 10  # with the degree, enough for a matrix of norm 100
_TAYLOR_DEGREE = 9
_PIVOT_THRESHOLD = 0.01  # the diagonal is the pivot unless it is smaller than this share of its column


@routine("norm vector_norm")
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False, **_: Any) -> Any:
    sizes = abs(traced(x))
    if ord is not None and ord != "fro" and (sizes.ndim == 2 if axis is None else np.size(axis) == 2):
        if ord not in (1, np.inf):
            raise UntraceableError("this norm of a matrix needs its singular values; the Frobenius norm does not")
        return sizes.sum(axis=0 if ord == 1 else 1).max()
    if ord in (np.inf, -np.inf):
        return (np.max if ord > 0 else np.min)(sizes, axis=axis, keepdims=keepdims)
    p = 2 if ord in (None, "fro") else ord
    return np.sum(sizes**p, axis=axis, keepdims=keepdims) ** (1 / p)


def _current_size(entry: Any) -> float:
    size = abs(entry)
    return float(size.current_value if is_symbolic(size) else size)


def _is_present(entries: Any) -> Any:
    return np.array([is_symbolic(entry) or entry != 0 for entry in entries], bool)


def _eliminate(rows: Any) -> int:
    """Make the leading square of `rows` upper triangular, with pivots that suit the current point.

    Zeros are skipped, so a banded matrix is cheap. Return the sign of the exchanges.
    """
    sign = 1
    for k in range(len(rows)):
        present = k + np.flatnonzero(_is_present(rows[k:, k]))
        if not len(present):
            raise np.linalg.LinAlgError("Singular matrix")
        sizes = np.nan_to_num([_current_size(entry) for entry in rows[present, k]])
        pivot = present[np.argmax(sizes >= _PIVOT_THRESHOLD * sizes.max())]
        if pivot != k:
            rows[[k, pivot]] = rows[[pivot, k]]
            sign = -sign
        below = k + 1 + np.flatnonzero(_is_present(rows[k + 1 :, k]))
        right = k + 1 + np.flatnonzero(_is_present(rows[k, k + 1 :]))
        rows[np.ix_(below, right)] -= np.outer(rows[below, k] / objects(rows[k, k]), rows[k, right])
    return sign


def _cofactor(a: Any, i: int, j: int) -> Any:
    return (-1) ** (i + j) * _det(np.delete(np.delete(a, i, 0), j, 1))


@routine("det")
def _det(a: Any, **_: Any) -> Any:
    a = objects(a).copy()
    if a.ndim > 2:
        return objects([_det(own) for own in a])
    if len(a) > _BY_COFACTORS:
        return _eliminate(a) * math.prod(a.diagonal())
    return sum(a[0, j] * _cofactor(a, 0, j) for j in range(len(a))) if len(a) else 1.0


@routine("solve")
def solve(a: Any, b: Any, *_: Any, **__: Any) -> Any:
    if not is_symbolic(a):
        return np.linalg.inv(plain(a)) @ traced(b)
    a, b = objects(a), objects(b)
    if a.ndim > 2:
        return objects([solve(own, b[k] if b.ndim > 2 else b) for k, own in enumerate(a)])
    n = len(a)
    if n <= _BY_COFACTORS:
        return traced([[_cofactor(a, j, i) for j in range(n)] for i in range(n)]) @ b / _det(a)
    rows = np.hstack([a, b.reshape(n, -1)])
    _eliminate(rows)
    for k in reversed(range(n)):
        rows[k, n:] = (rows[k, n:] - rows[k, k + 1 : n] @ rows[k + 1 :, n:]) / objects(rows[k, k])
    return traced(rows[:, n:].reshape(b.shape))


@routine("pinv")
def _pinv(a: Any, *_: Any, **__: Any) -> Any:
    """Return the pseudo-inverse of a matrix of full rank."""
    if not is_symbolic(a):
        return np.linalg.pinv(plain(a))
    a = traced(a)
    return solve(a.conj().T @ a, a.conj().T) if a.shape[0] >= a.shape[1] else _pinv(a.T).T


@routine("lstsq")
def _lstsq(a: Any, b: Any, *_: Any, **__: Any) -> Any:
    x = _pinv(a) @ traced(b)
    return x, traced(np.atleast_1d(np.sum((traced(a) @ x - b) ** 2, axis=0))), min(np.shape(a)), None


@routine("cholesky")
def _cholesky(a: Any, upper: bool = False) -> Any:
    a = objects(a)
    factor = objects(np.zeros(a.shape))
    for k in range(len(a)):
        column = a[k:, k] - factor[k:, :k] @ factor[k, :k]
        factor[k:, k] = each(real.divide, column, real.sqrt(column[0]))
    return factor.T if upper else factor


@routine("expm")
def _expm(a: Any) -> Any:
    """Scaling and squaring. It works on exp(A) - I, which keeps the digits that the scaling would lose."""
    scaled = traced(a) / 2**_SQUARINGS
    identity = np.eye(len(a))
    rest = functools.reduce(lambda tail, k: scaled @ (identity + tail) / k, range(_TAYLOR_DEGREE, 0, -1), 0 * identity)
    for _ in range(_SQUARINGS):
        rest = rest @ rest + 2 * rest
    return identity + rest


@routine("solve_triangular")
def _solve_triangular(a: Any, b: Any, trans: Any = 0, lower: bool = False, **_: Any) -> Any:
    triangle = traced((np.tril if lower else np.triu)(objects(a)))
    return solve(triangle if trans in (0, "N") else triangle.T, b)


@routine("cho_solve")
def _cho_solve(factor: Any, b: Any, **_: Any) -> Any:
    triangle, lower = factor
    return _solve_triangular(triangle, _solve_triangular(triangle, b, int(not lower), lower), int(lower), lower)


ROUTINES.update({
    "inv": lambda a, **_: solve(a, np.broadcast_to(np.eye(np.shape(a)[-1]), np.shape(a))),
    "slogdet": lambda a: (np.sign(determinant := _det(a)), np.log(abs(determinant))),
    "multi_dot": lambda arrays: functools.reduce(np.matmul, map(traced, arrays)),
    "scipy.cholesky": lambda a, lower=False, **_: _cholesky(a, not lower),
    "cho_factor": lambda a, lower=False, **_: (_cholesky(a, not lower), lower),
})  # fmt: skip
