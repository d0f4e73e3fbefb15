"""Rules for the routines of NumPy and `math` that cannot run on symbolic numbers as they are."""

import functools
import operator
from typing import Any

import numpy as np

from cc_core.expression.builder import Op, both, is_symbolic, operate, select, truth
from ccsolve.model.sources.tracing import elementwise as real
from ccsolve.model.sources.tracing.path import UntraceableError
from ccsolve.model.sources.tracing.values import ROUTINES, choose, each, lifted, objects, routine, traced

_FEW_HINGES = 8


@routine("asarray asanyarray ascontiguousarray asfortranarray asarray_chkfinite asfarray require")
def _as_array(a: Any, dtype: Any = None, *_: Any, **__: Any) -> Any:
    return traced(a).astype(dtype) if np.dtype(dtype).kind in "biu" else traced(a)


@routine("array")
def _array(a: Any, dtype: Any = None, *, ndmin: int = 0, **_: Any) -> Any:
    return np.array(_as_array(a, dtype), object, ndmin=ndmin)


@routine("full")
def _full(shape: Any, fill_value: Any, *_: Any) -> Any:
    return np.broadcast_to(objects(fill_value), shape).copy()


@routine("full_like")
def _full_like(a: Any, fill_value: Any, *_: Any, shape: Any = None) -> Any:
    return _full(np.shape(a) if shape is None else shape, fill_value)


@routine("where")
def where(condition: Any, *sides: Any) -> Any:
    if not sides:
        return condition  # as an index, the condition selects the same elements
    return each(choose, condition, *sides)


@routine("select")
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    return functools.reduce(lambda rest, pair: where(*pair, rest), reversed(list(zip(condlist, choicelist))), default)


@routine("piecewise")
def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any) -> Any:
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    pieces = [piece(traced(x), *args) if callable(piece) else piece for piece in funclist]
    return _select(conditions[::-1], pieces[: len(conditions)][::-1], sum(pieces[len(conditions) :]))


@routine("clip")
def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None) -> Any:
    lower = next(side for side in (a_min, min, -np.inf) if side is not None)
    upper = next(side for side in (a_max, max, np.inf) if side is not None)
    return np.minimum(np.maximum(traced(a), lower), upper, out=out)


@routine("interp")
def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    xp = objects(xp)
    fp = objects(fp)
    slopes = objects(np.divide(traced(np.diff(fp)), np.diff(xp)))
    below = fp[0] if left is None else left
    above = fp[-1] if right is None else right

    def at(t: Any) -> Any:
        if len(xp) <= _FEW_HINGES and left is None and right is None:  # as a sum of kinks, which can be smoothed
            bends = np.diff(slopes, prepend=0.0, append=0.0)
            return sum((bend * real.maximum(t - corner, 0.0) for bend, corner in zip(bends, xp)), fp[0])
        return select(t < xp[0], below, select(t > xp[-1], above, on_pieces(t, xp, np.array([slopes, fp[:-1]]))))

    return each(at, x)


def on_pieces(t: Any, breaks: Any, coefficients: Any) -> Any:
    """Return a piecewise polynomial, in the form of SciPy's `PPoly`. The piece's numbers are looked up by bisection."""

    def look_up(row: Any, first: int, end: int) -> Any:
        if end - first == 1:
            return row[first]
        middle = (first + end) // 2
        return select(t < breaks[middle], look_up(row, first, middle), look_up(row, middle, end))

    start, *own = (look_up(row, 0, len(breaks) - 1) for row in (breaks, *coefficients))
    return real.horner(own, t - start)


@routine("sort")
def _sort(a: Any, axis: int | None = -1, *_: Any, **__: Any) -> Any:
    """Batcher's merge exchange (Knuth, Algorithm 5.2.2M), whose comparisons do not depend on the values."""
    result = traced(a).flatten() if axis is None else traced(a).copy()
    rows = np.moveaxis(result, axis or 0, 0)
    count = len(rows)
    top = p = 1 << max((count - 1).bit_length() - 1, 0)
    while p:
        q = top
        r = 0
        d = p
        while d:
            i = np.flatnonzero(np.arange(count - d) & p == r)
            rows[i], rows[i + d] = np.minimum(rows[i], rows[i + d]), np.maximum(rows[i], rows[i + d])
            d = q - p
            q = q // 2
            r = p
        p //= 2
    return result


@routine("quantile")
def _quantile(a: Any, q: Any, axis: int | None = None) -> Any:
    ordered = np.moveaxis(_sort(a, axis), axis or 0, 0)
    position = np.asarray(q, float) * (len(ordered) - 1)
    share = (position % 1).reshape(position.shape + (1,) * (ordered.ndim - 1))
    return (1 - share) * ordered[np.floor(position).astype(int)] + share * ordered[np.ceil(position).astype(int)]


@routine("argmin")
def _argmin(a: Any, axis: int | None = None) -> Any:
    rows = traced(a).ravel() if axis is None else np.moveaxis(traced(a), axis, 0)
    least = rows[0]
    index = 0
    for k in range(1, len(rows)):
        index = where(rows[k] < least, k, index)
        least = np.minimum(least, rows[k])
    return index


@routine("isclose")
def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8, **_: Any) -> Any:
    return abs(traced(a) - b) <= atol + rtol * abs(traced(b))


@routine("array_equal array_equiv")
def _array_equal(a: Any, b: Any, **_: Any) -> bool:
    """Caches ask this of their last point. Different expressions count as different, as they nearly always are."""
    return np.shape(a) == np.shape(b) and all((p == q) is True for p, q in zip(objects(a).flat, objects(b).flat))


@routine("linspace")
def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True, retstep: bool = False) -> Any:
    shares, step = np.linspace(0, 1, num, endpoint, retstep=True)
    span = traced(stop) - start
    points = np.multiply.outer(shares, span) + start
    return (points, step * span) if retstep else points


@routine("cov")
def _cov(m: Any, y: Any = None, rowvar: bool = True, bias: bool = False, ddof: int | None = None) -> Any:
    parts = [traced(own) for own in (m, y) if own is not None]
    rows = np.vstack([own if rowvar or own.ndim == 1 else own.T for own in parts])
    centred = rows - rows.mean(axis=1, keepdims=True)
    return np.squeeze(centred @ centred.T / (rows.shape[1] - (not bias if ddof is None else ddof)))


@routine("corrcoef")
def _corrcoef(x: Any, y: Any = None, rowvar: bool = True) -> Any:
    covariance = _cov(x, y, rowvar)
    spread = np.sqrt(np.diag(covariance))
    return covariance / np.outer(spread, spread)


@routine("gradient")
def _gradient(f: Any, *spacing: Any, axis: Any = None, edge_order: Any = 1) -> Any:
    f = traced(f)
    slopes = []
    for k, own in enumerate(range(f.ndim) if axis is None else np.atleast_1d(axis)):
        step = spacing[k % len(spacing)] if spacing else 1.0
        grid, divisor = (step, 1.0) if np.ndim(step) else (1.0, step)
        matrix: Any = np.gradient(np.eye(f.shape[own]), np.asarray(grid, float), axis=0, edge_order=edge_order)
        slopes.append(np.moveaxis(np.moveaxis(f, own, -1) @ matrix.T, -1, own) / divisor)
    return slopes[0] if len(slopes) == 1 else tuple(slopes)


@routine("bincount")
def _bincount(x: Any, weights: Any, minlength: int = 0) -> Any:
    totals = traced(np.zeros(max(np.max(x) + 1, minlength)))
    np.add.at(totals, x, weights)
    return totals


def _linear_map(transform: Any) -> Any:
    """Return the rule for a transform along one axis, which applies its matrix."""

    def rule(a: Any, n: int | None = None, axis: int = -1, norm: Any = None) -> Any:
        rows = np.moveaxis(traced(a), axis, -1)
        return np.moveaxis(rows @ getattr(np.fft, transform)(np.eye(rows.shape[-1]), n, norm=norm), -1, axis)

    return rule


def _refusal(name: str) -> Any:
    def rule(*_: Any, **__: Any) -> Any:
        raise UntraceableError(f"the result of {name} depends on the variables in its order or size")

    return rule


def _on_traced(function: Any) -> Any:
    return lambda a, *args, **kwargs: function(traced(a), *args, **kwargs)


ROUTINES.update(
    {
        name: _on_traced(getattr(np.ndarray, name))
        for name in ("max", "min", "any", "all", "sum", "prod", "mean", "std")
    },
    **{f"nan{name}": _on_traced(getattr(np, name)) for name in ("max", "min", "sum", "prod", "mean", "std", "var")},
    **{name: _linear_map(name) for name in ("fft", "ifft", "rfft")},
    **{name: _refusal(name) for name in ("argsort", "unique", "nonzero", "flatnonzero", "argwhere", "searchsorted")},
    amax=np.max,
    amin=np.min,
    zeros_like=lambda a, *_, **more: _full_like(a, 0.0, **more),
    empty_like=lambda a, *_, **more: _full_like(a, 0.0, **more),
    ones_like=lambda a, *_, **more: _full_like(a, 1.0, **more),
    real=lambda val: traced(val).real,
    imag=lambda val: traced(val).imag,
    angle=lambda z, deg=False: np.arctan2(traced(z).imag, traced(z).real) * (180 / np.pi if deg else 1),
    nan_to_num=lambda x, *_, **more: each(lambda v: v if is_symbolic(v) else np.nan_to_num(v, **more), x),
    round=lambda a, decimals=0: each(functools.partial(operate, Op.ROUND_PLACES), a, decimals),
    around=lambda a, decimals=0: ROUTINES["round"](a, decimals),
    fix=np.trunc,
    sinc=lambda x: where(traced(x) == 0, 1.0, np.sin(np.pi * traced(x)) / (np.pi * traced(x))),
    argmax=lambda a, axis=None: _argmin(-traced(a), axis),
    median=lambda a, axis=None: _quantile(a, 0.5, axis),
    percentile=lambda a, q, axis=None: _quantile(a, np.divide(q, 100), axis),
    count_nonzero=lambda a, axis=None: each(truth, a).sum(axis),
    allclose=lambda *args, **more: functools.reduce(both, objects(_isclose(*args, **more)).flat, True),
    average=lambda a, axis=None, weights=None: _average(traced(a), axis, weights),
    vdot=lambda a, b: lifted(np.conj(traced(a)).ravel() @ traced(b).ravel()),
    fsum=sum,
    phase=lambda z: real.arctan2(z.imag, z.real),
    partition=lambda a, kth, axis=-1: _sort(a, axis),
    polyfit=lambda x, y, deg: ROUTINES["lstsq"](np.vander(x, deg + 1), y)[0],
    dist=lambda p, q: real.hypot(*map(operator.sub, p, q)),
)


def _average(a: Any, axis: int | None, weights: Any) -> Any:
    weights = traced(1.0 if weights is None else weights)
    if weights.ndim == 1 < a.ndim:
        a = np.moveaxis(a, axis or 0, -1)
        axis = -1
    return (a * weights).sum(axis) / traced(np.broadcast_to(weights, a.shape)).sum(axis)
