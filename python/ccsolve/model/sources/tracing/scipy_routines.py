"""Rules for what objectives most often take from SciPy. That of a method gets its object first."""

import functools
import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from ccsolve.model.sources.tracing.linear_algebra import norm
from ccsolve.model.sources.tracing.path import UntraceableError
from ccsolve.model.sources.tracing.routines import on_pieces, where
from ccsolve.model.sources.tracing.values import ROUTINES, each, objects, plain, routine, traced

_OF_DISTRIBUTIONS = "pdf", "logpdf", "pmf", "logpmf", "cdf", "logcdf", "sf", "logsf", "ppf"
_NORMS = {"euclidean": 2, "cityblock": 1, "chebyshev": np.inf}


@routine("logsumexp")
def _logsumexp(a: Any, axis: Any = None, b: Any = 1.0, keepdims: bool = False) -> Any:
    largest = np.max(traced(a), axis=axis, keepdims=True)
    total = largest + np.log(np.sum(b * np.exp(traced(a) - largest), axis=axis, keepdims=True))
    return total if keepdims else np.squeeze(total, axis)


def _distances(gaps: Any, metric: str, p: float = 2) -> Any:
    if metric == "sqeuclidean":
        return np.sum(gaps**2, axis=-1)
    if metric != "minkowski" and metric not in _NORMS:
        raise UntraceableError(f"the metric {metric} has no rule for symbolic numbers")
    return norm(gaps, _NORMS.get(metric, p), axis=-1)


@routine("pdist")
def _pdist(points: Any, metric: str = "euclidean", p: float = 2) -> Any:
    i, j = np.triu_indices(len(points), 1)
    return _distances(traced(points)[i] - traced(points)[j], metric, p)


@routine("cdist")
def _cdist(a: Any, b: Any, metric: str = "euclidean", p: float = 2) -> Any:
    return _distances(traced(a)[:, None] - traced(b), metric, p)


@routine("squareform")
def _squareform(condensed: Any) -> Any:
    matrix = traced(np.zeros((math.isqrt(2 * len(condensed)) + 1,) * 2))
    matrix[np.triu_indices(len(matrix), 1)] = condensed
    return matrix + matrix.T


@routine("cumulative_trapezoid")
def _cumulative_trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None) -> Any:
    y = np.moveaxis(traced(y), axis, -1)
    steps = dx if x is None else np.diff(traced(x) if np.ndim(x) == 1 else np.moveaxis(traced(x), axis, -1))
    totals = np.cumsum(steps * (y[..., 1:] + y[..., :-1]) / 2, axis=-1)
    return np.moveaxis(totals if initial is None else np.insert(totals, 0, 0.0, axis=-1), -1, axis)


@routine("simpson")
def _simpson(y: Any, x: Any = None, *, dx: Any = 1.0, axis: int = -1) -> Any:
    from scipy.integrate import simpson

    y = np.moveaxis(traced(y), axis, -1)
    return y @ simpson(np.eye(y.shape[-1]), x=plain(x)) * (dx if x is None else 1.0)


@routine("PPoly.__call__")
def _piecewise_polynomial(spline: Any, x: Any, nu: int = 0) -> Any:
    spline = spline.derivative(nu) if nu else spline
    columns = spline.c.reshape(*spline.c.shape[:2], -1).transpose(2, 0, 1).tolist()
    values = [each(lambda t, own=own: on_pieces(t, spline.x.tolist(), own), x) for own in columns]
    return np.stack(list(map(objects, values)), axis=-1).reshape(np.shape(x) + spline.c.shape[2:])


@routine("BSpline.__call__")
def _b_spline(spline: Any, x: Any, nu: int = 0) -> Any:
    from scipy.interpolate import PPoly

    pieces = PPoly.from_spline(spline)
    is_real = np.diff(pieces.x) > 0
    return _piecewise_polynomial(PPoly(pieces.c[:, is_real], np.unique(pieces.x)), x, nu)


@routine("interp1d.__call__")
def _interp1d(table: Any, x: Any) -> Any:
    from scipy.interpolate import make_interp_spline

    degree = table._spline.k if hasattr(table, "_spline") else 1
    values = _b_spline(make_interp_spline(table.x, table.y, degree), x)
    if isinstance(table.fill_value, str):
        return values
    below, above = np.broadcast_to(table.fill_value, 2).tolist()
    return where(traced(x) < table.x[0], below, where(traced(x) > table.x[-1], above, values))


def sparse_product(matrix: Any, x: Any) -> Any:
    """`matrix @ x`, by the entries of a sparse matrix."""
    entries = matrix.tocoo()
    x = objects(x)
    if len(x) != entries.shape[1]:
        raise ValueError("dimension mismatch")
    result = objects(np.zeros((entries.shape[0], *x.shape[1:])))
    np.add.at(result, entries.row, (x[entries.col].T * objects(entries.data)).T)
    return traced(result)


def _through_data(name: str) -> Any:
    """Return the rule for an interpolant whose values are symbolic. It is linear in them."""

    def rule(x: Any, y: Any, *args: Any, **kwargs: Any) -> Any:
        import scipy.interpolate

        basis = getattr(scipy.interpolate, name)(plain(x), np.eye(len(y)), *args, **kwargs | {"axis": 0})
        return lambda t, *more: basis(plain(t), *more) @ traced(y)

    return rule


def _of_distribution(method: str, distribution: Any, x: Any, *args: Any, **kwargs: Any) -> Any:
    """Return a method of one of `scipy.stats`, by the formula for its standard form that each subclass supplies."""
    shapes, location, scale = distribution._parse_args(*args, **kwargs)
    formula = getattr(distribution, f"_{method}")
    shapes = map(traced, shapes)
    if method == "ppf":
        return location + scale * formula(traced(x), *shapes)
    value = formula((traced(x) - location) / scale, *shapes)
    return value / scale if method == "pdf" else value - np.log(traced(scale)) if method == "logpdf" else value


def _frozen(distribution: Any, *args: Any, **kwargs: Any) -> Any:
    frozen = SimpleNamespace(dist=distribution, args=args, kwds=kwargs)
    return SimpleNamespace(**{name: functools.partial(_of_frozen, name, frozen) for name in _OF_DISTRIBUTIONS})


def _of_frozen(method: str, frozen: Any, x: Any) -> Any:
    return _of_distribution(method, frozen.dist, x, *frozen.args, **frozen.kwds)


ROUTINES.update({
    "softmax": lambda x, axis=None: np.exp(traced(x) - _logsumexp(x, axis, keepdims=True)),
    "log_softmax": lambda x, axis=None: traced(x) - _logsumexp(x, axis, keepdims=True),
    "softplus": lambda x: np.logaddexp(0, traced(x)),
    "trapezoid": lambda y, x=None, dx=1.0, axis=-1: _cumulative_trapezoid(y, x, dx, axis).take(-1, axis),
    "distance_matrix": lambda x, y, p=2: _cdist(x, y, "minkowski", p),
    "rosen": lambda x: np.sum(100 * (traced(x)[1:] - traced(x)[:-1] ** 2) ** 2 + (1 - traced(x)[:-1]) ** 2, axis=0),
    "Rotation.apply": lambda rotation, vectors: traced(vectors) @ rotation.as_matrix().T,
    "rv_generic.__call__": _frozen,
    "UnivariateSpline.__call__": lambda spline, x, nu=0: _b_spline(spline._eval_args, x, nu),
    **{f"rv_generic.{name}": functools.partial(_of_distribution, name) for name in _OF_DISTRIBUTIONS},
    **{f"rv_frozen.{name}": functools.partial(_of_frozen, name) for name in _OF_DISTRIBUTIONS},
    **{name: _through_data(name) for name in ("CubicSpline", "interp1d", "make_interp_spline")},
    **{name: lambda u, v, name=name: _distances(traced(u) - v, name) for name in ("sqeuclidean", *_NORMS)},
})  # fmt: skip
