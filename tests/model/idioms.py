"""NumPy as people write it: functions of six variables between 0.2 and 2."""

# ruff: noqa: F401  (the expressions use these names)

import cmath
import collections
import copy
import dataclasses
import functools
import itertools
import logging
import math
import operator
import statistics
import types
import typing
from abc import ABC, abstractmethod
from math import exp, sqrt

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse
from numpy import cos, zeros
from numpy.linalg import norm
from scipy import integrate, interpolate, special, stats
from scipy.spatial import distance

rng = np.random.default_rng(0)
A, B, b = rng.normal(size=(4, 6)), rng.normal(size=(6, 6)), rng.normal(size=6)
T = np.linspace(0, 2.5, 6)
SPARSE = scipy.sparse.random_array((5, 6), density=0.5, rng=rng, format="csr")
OLD_SPARSE = scipy.sparse.csr_matrix(SPARSE)
SPLINE, LINE = interpolate.CubicSpline(T, b), interpolate.interp1d(T, b)
CUBIC = interpolate.interp1d(T, b, kind="cubic", fill_value="extrapolate")
SMOOTH, POLYNOMIAL = interpolate.UnivariateSpline(T, b, s=0), np.poly1d([1, -2, 3])
BUFFER, HISTORY, SETTINGS = np.zeros(6), [], {"weights": b, "calls": 0}
FROZEN = stats.norm(1, 2)
n_calls = 0

# Each line is one expression of x.
EXPRESSIONS = """
x[0] * x[-1] + x[1:3].sum() - x[::2] @ x[1::2]
x.reshape(2, 3).T.ravel() * x.reshape(3, 2).flatten("F")
x[[0, 2, 2]] * x[np.array([True, False] * 3)]
x[:, None] / x[np.newaxis, :] + x[..., None]
(-x) ** 2 + 2**x + x**x + x**-1.5 + +x + 1 / x
x // 0.3 + x % 0.7 + 5 // x + 5 % x + np.mod(-x, 0.3) + np.fmod(x, 0.4)
[x[0] // 0.3, x[1] % 0.7, round(x[2]), round(x[3], 1), int(3 * x[4]), math.floor(x[5]), math.ceil(x[5])]
np.round(x, 1) + np.rint(x) + np.floor(x) + np.ceil(x) + x.round() + x.astype(int) + np.fix(x)
np.exp(x) + np.log(x) + np.log2(x) + np.log10(x) + np.log1p(x) + np.expm1(x) + np.exp2(x) + np.cbrt(x - 1)
np.sin(x) + cos(x) + np.tan(x / 2) + np.sinh(x) + np.cosh(x) + np.tanh(x) + np.sinc(x)
np.arcsin(x / 3) + np.arccos(x / 3) + np.arctan(x) + np.arcsinh(x) + np.arccosh(1 + x) + np.arctanh(x / 3)
np.arctan2(x, b) + np.hypot(x, 2) + np.deg2rad(x) + np.degrees(x) + np.logaddexp(x, b) + np.reciprocal(x)
np.sign(x - 1) + np.copysign(x, b) + np.heaviside(x - 1, 0.5) + np.fabs(x - 1) + np.power(x, 3) + np.square(x)
[math.sin(x[0]), exp(x[1]), sqrt(x[2]), math.log(x[3], 2), math.pow(x[4], 2.5), math.atan2(x[0], x[1]), math.e]
[math.fsum(x), math.prod(x), math.hypot(*x), math.dist(x[:3], x[3:]), math.erf(x[0]), math.gamma(x[1])]
[math.fabs(x[0] - 1), math.radians(x[1]), math.log10(x[2]), math.acos(x[3] / 3), math.copysign(1, x[4] - 1)]
[math.sqrt(x[:1] @ x[:1]), math.sqrt(x[:1].item()), math.isnan(x[0]), math.isfinite(x[1]), math.sqrt(4)]
[sum(x), max(x), min(x), max(0, x[0] - 1), min(x[0], x[1], 1), abs(x[0] - 1), pow(x[0], 2), float(x[1]), len(x)]
[max(v * v for v in x), *sorted(x), *sorted(x, reverse=True), any(x > 1.8), all(v > 0.3 for v in x)]
[np.float64(2) * x[0], np.float64(x[1]), np.int64(2) ** x[2], np.sqrt(2) / x[3], b[0] - x[0], x[0].real]
[x.sum(), x.prod(), x.mean(), x.std(), x.var(ddof=1), x.max(), x.min(), np.ptp(x), np.median(x)]
[np.sum(x), np.prod(x), np.mean(x), np.std(x), np.var(x), np.max(x), np.amin(x), np.average(x, weights=T)]
[np.sum([x[0], 1]), np.max([x[0], 1]), np.mean([v**2 for v in x]), np.sum(x[0]), np.prod(list(x)), np.var(list(x))]
[np.nansum(x), np.nanmax(x), np.nanmean(x), np.percentile(x, 30), *np.quantile(x, [0.1, 0.9]), *np.nan_to_num(x)]
x.reshape(2, 3).sum(axis=0) + x.reshape(2, 3).max(0) + x.reshape(3, 2).mean(axis=-1) + x.reshape(2, 3).std(0)
np.sum(x.reshape(1, 2, 3), axis=(0, 1), keepdims=True) + np.min(x.reshape(1, 2, 3), axis=(0, 1))
np.cumsum(x) + np.cumprod(x) + x.cumsum() + np.maximum.accumulate(x) + np.add.reduce(x) + np.max(x, initial=1.5)
np.subtract.outer(x, x) + np.outer(x, b) + np.multiply.outer(b, x) + np.add.reduceat(x, [0, 3]).sum()
np.sort(x) + np.sort(x.reshape(2, 3), axis=1).ravel() + np.sort(x[:5]) @ T[:5] + np.partition(x, 2)[2]
[np.argmax(x), x.argmin(), x[np.argmin(x)], b[np.argmax(x)], T[int(2 * x[0])]]
A @ x + A.dot(x) + np.dot(A, x) + x @ A.T + np.matmul(A, x) + np.inner(A, x) + x.dot(A.T)
[x @ B @ x, x.T.dot(B).dot(x), np.vdot(x, b), np.einsum("i,ij,j", x, B, x), np.trace(np.outer(x, x)), x[0] * A[0] @ b]
np.einsum("ij,j->i", A, x) + np.tensordot(A, x, 1) + np.linalg.multi_dot([A, B, x]) + np.einsum("i,i->i", x, x)[:4]
np.kron(x[:2], x[2:5]) + np.diag(np.diag(x) @ B) + np.tril(np.outer(x, x)).sum(0) + np.triu(B * x, 1).sum(1)
np.cross(x[:3], x[3:]) + np.cross([0, 0, 1], x[:3]) + np.cross(x.reshape(2, 3), b[:3])
[norm(x), norm(x, 1), norm(x - 1, np.inf), norm(x, 3), norm(x.reshape(2, 3)), norm([x[0], 1]), scipy.linalg.norm(x)]
[*norm(x.reshape(3, 2), axis=1), norm(x.reshape(2, 3), "fro"), norm(x.reshape(2, 3), 1), norm(x) ** 2]
np.linalg.solve(B + np.diag(9 + x), b) + np.linalg.solve(B, x) + scipy.linalg.solve(B * x, x)
np.linalg.inv(B + np.diag(9 + x)) @ b + np.linalg.det(B * x) + np.linalg.slogdet(B * x)[1]
np.linalg.solve([[3 + x[0], x[1]], [1, 3]], x[:2]) + np.linalg.det(x[:4].reshape(2, 2)) + np.linalg.inv([[x[0]]])[0]
np.linalg.cholesky(np.outer(x, x) + np.eye(6)) + scipy.linalg.cholesky(np.diag(x)) + np.linalg.matrix_power(B * x, 2)
scipy.linalg.cho_solve(scipy.linalg.cho_factor(np.outer(x, x) + np.eye(6)), b)
scipy.linalg.solve_triangular(B * x, b, lower=True) + scipy.linalg.expm(np.diag(x) + B / 3) @ b
np.linalg.lstsq(np.c_[x, T], b, rcond=None)[0] + np.linalg.pinv(np.c_[x, T]) @ b + np.polyfit(T, x, 1)
scipy.linalg.block_diag(x[:4].reshape(2, 2), x[4]) + scipy.linalg.toeplitz(x[:3])
SPARSE @ x + SPARSE.dot(x) + OLD_SPARSE * x + x @ SPARSE.T + (SPARSE.T @ (2 * SPARSE) @ x)[:5]
scipy.sparse.diags([1.0, -1], [0, 1], shape=(5, 6)) @ x + (SPARSE @ np.c_[x, x]).sum(1) + SPARSE.toarray() @ x
np.concatenate([x, [1], b]) + np.hstack((x, 1, x)) + np.append(x, np.r_[0, x]) + np.insert(np.tile(x, 2), 1, x[0])
np.vstack([x, b]) + np.stack([x, x]) + np.column_stack([x, b]).T + np.c_[x, x].T + np.block([[x], [b]])
np.roll(x, 1) + np.flip(x) + np.repeat(x[:3], 2) + np.pad(x[:4], 1) + np.take(x, range(6)) + np.delete(np.r_[x, 1], 0)
np.split(x, 2)[1] + np.array_split(x, 2)[0] + np.squeeze(np.atleast_2d(x[:3])) + np.expand_dims(x[3:], 0)
np.diff(x) + np.diff(x, prepend=0)[1:] + np.ediff1d(x) + np.convolve(x, [1, -1], "valid") + np.diff(x, 2).sum()
np.gradient(x) + np.gradient(x, T) + np.gradient(b, x[0]) + np.correlate(x, b[:3], "same")
[np.trapezoid(x), np.trapezoid(x, T), np.trapezoid(b, dx=x[0]), integrate.simpson(x, x=T), integrate.trapezoid(b, x)]
integrate.cumulative_trapezoid(x, T, initial=0) + np.linspace(x[0], x[1], 6) + np.arange(6) * x[0]
np.polyval(x, T) + np.polyval([1, 2], x) + POLYNOMIAL(x) + np.poly1d(x)(T) + np.polynomial.polynomial.polyval(T, x)
np.polynomial.Polynomial([1, 2, 3])(x) + np.polynomial.chebyshev.chebval(T, x) + np.vander(x, 3).sum(1)
np.meshgrid(x, T)[0] + np.broadcast_to(x, (6, 6)) + np.full((6, 6), x[0]) + np.ones_like(x) + np.full_like(b, x[1])
np.asarray(x, float) + np.array(x, dtype=np.float64) + x.astype(float) + np.array(list(x)) + np.copy(x) + x.copy()
np.array([[x[0], 1], [0, x[1]]]) @ np.asarray([x[2], 1.0], dtype="float64") + np.atleast_1d(x[0]) + np.array(x[1])
np.fromiter((v * v for v in x), float) + np.array(x.tolist()) + copy.deepcopy(x) + np.zeros(6, dtype=x.dtype)
np.where(x > 1, x**2, -x) + np.where(b > 0, x, 0) + np.where((x > 0.5) & ~(x > 1.5) | (b > 0), 1, 2)
np.where(x > 1, np.log(x - 1), 0) + np.select([x < 0.5, x < 1], [x, 1], 2 * x) + (x > 1) * x + (x[0] != x)
np.piecewise(x, [x < 1], [lambda v: v**2, 3]) + np.clip(x, 0.5, 1.5) + x.clip(min=1) + np.clip(x[0], None, 1)
np.maximum(x, 1) + np.minimum(b, x) + np.fmax(0, x - 1) + np.logical_and(x > 1, b > 0) + np.isclose(x, 1, atol=0.3)
[np.sum(x[x > 1] ** 2), (x > 1).sum(), np.count_nonzero(x > 1), np.any(x > 1.8), (x > 0.3).all(), b[x > 1].sum()]
[np.sum(x[np.where(x > 1)]), np.isnan(x).any(), np.all(np.isfinite(x)), np.sum(x, where=b > 0), sum(x[x > 1])]
np.divide(1, x, out=np.zeros_like(x), where=x > 1) + np.add(x, b, where=b > -9, out=np.empty(6))
np.interp(x, T, b) + np.interp(T, T + 0.1, x) + np.interp(x[0], [0.5, 1], [1, 2], left=0)
SPLINE(x) + SPLINE(x[0], 1) + LINE(x) + CUBIC(x) + SMOOTH(x) + interpolate.PchipInterpolator(T, b)(x)
interpolate.CubicSpline(T, x)(T / 2) + interpolate.interp1d(T, x)(T / 2)
np.cov(x, b) + np.corrcoef(x, b) + np.bincount([0, 1, 1, 0, 0, 1], x) + np.cov(x)
np.apply_along_axis(lambda row: row @ row, 1, x.reshape(3, 2)) + np.vectorize(math.sin)(x[:3])
np.vectorize(lambda v: v if v > 1 else 1.0)(x) + list(map(math.exp, x)) + functools.reduce(operator.mul, x)
[a * c for a, c in itertools.combinations(x, 2)] + list(itertools.accumulate(x)) + [statistics.fmean(T)]
abs(np.exp(1j * x) * (x + 2j) / (1 - 1j * x[0])) + np.angle(x + 1j) + ((x + 1j) ** 2).real + np.imag(np.conj(1j * x))
[abs(complex(x[0], x[1])), cmath.exp(1j * x[2]).imag, (x[0] / (1 + 2j)).real, cmath.phase(x[0] + 1j), abs(2j**x[0])]
np.abs(np.fft.fft(x)) + np.real(np.fft.ifft(x)) + np.abs(np.fft.rfft(x)).sum() + np.sqrt(x + 1j).real
abs(np.linalg.solve(B + 1j * np.diag(x), b)) + abs(np.exp(1j * np.outer(T, x)).sum(axis=1)) + norm(x + 1j * b)
special.erf(x - 1) + special.erfc(3 * x - 2) + special.ndtr(b * x) + special.log_ndtr(9 * b * x) + special.expit(x)
special.gammaln(x) + special.gamma(x - 1.1) + special.betaln(x, 2) + special.logit(x / 3) + special.xlogy(T, x)
special.softmax(x) + special.logsumexp(x) + special.huber(1, x) + special.entr(x) + special.log_softmax(x)
special.j0(x) + special.jv(2, x) + special.digamma(x) + special.gammainc(2, x) + special.erfinv(x / 3)
stats.norm.pdf(x, 1, x[0]) + stats.norm.logpdf(b, loc=x, scale=2) + stats.norm.cdf(x) + FROZEN.sf(x)
stats.norm.ppf(x / 3) + stats.norm(x[0], x[1]).logpdf(b) + stats.t.logpdf(b, 3, x[0], x[1])
stats.poisson.logpmf(np.arange(6), x) + stats.gamma.logpdf(T + 1, x[0], scale=x[1]) + stats.expon.pdf(T, scale=x[2])
distance.pdist(x.reshape(3, 2)) + distance.cdist(x.reshape(3, 2), [[0, 1]])[:, 0] + distance.euclidean(x, b)
distance.squareform(distance.pdist(x.reshape(3, 2), "sqeuclidean")) + scipy.optimize.rosen(x)
np.finfo(x.dtype).eps + (x.dtype == float) * x + np.array(3 * x, dtype=int) + np.require(x, float)
1 / (1 + np.exp(-2000 * (x - 1)))
[x[0] if x[1] > 1 else x[2], 0.5 < x[0] < 1.5, x[0] > 1 and x[1] > 1, not x[2] > 1, x[0] > 1 or x[3] < 1]
[isinstance(x, np.ndarray), isinstance(x[0], float), np.isscalar(x[0]), np.ndim(x[0]), x.size, np.shape(x)[0]]
[np.finfo(float).eps * x[0], np.pi * x[1], float("inf") > x[0], min(np.inf, x[0]), np.iinfo(int).bits]
""".strip().splitlines()


def filled_in_a_loop(x):
    out, table = zeros(6), np.empty((2, 3), dtype=float)
    for i in range(6):
        out[i] = math.sin(x[i])
        out[i - 1] += x[i]
        table[i % 2][i // 2] = x[i] * i
    row = table[0]
    row *= x[0]
    return out + table.ravel()


def changes_its_argument_and_copies_of_data(x):
    x[0] = 1
    x /= x.sum()
    matrix, other = B.copy(), b + 1
    matrix[1, :] = x
    other[2] = x[1]
    np.fill_diagonal(matrix, x)
    np.add.at(other, [0, 0, 1], x[:3])
    x.sort()
    return matrix @ other + x


def writes_to_globals(x):
    global n_calls
    n_calls += 1
    SETTINGS["calls"] += 1
    BUFFER[:] = x
    BUFFER[0] = x[1] ** 2
    HISTORY.append(x)
    print(f"{n_calls}: {x[0]:.3f}", x, "%.2f" % x[1])  # noqa: UP031
    logging.getLogger(__name__).debug("at %s", x)
    return BUFFER @ SETTINGS["weights"]


def imports_inside(x):
    import math as m

    import numpy
    from numpy import ones

    out = ones(2) + numpy.zeros(2)
    out[0] = m.cos(x[0])
    return out


def masks(x):
    y, z = x.copy(), np.zeros_like(x)
    y[y > 1.5] = 1.5
    small = x < 1
    z[small] = x[small] ** 2 + b[small]
    z[~small] += np.log(x[~small])
    return y + z


def infinite_diagonal(x):
    points = x.reshape(3, 2)
    gaps = np.sqrt(((points[:, None] - points) ** 2).sum(-1))
    np.fill_diagonal(gaps, np.inf)
    return [gaps.min(), (1 / gaps).sum()]


def branches_in_a_long_loop(x):
    total, parts, out, seen = 0.0, [], np.zeros(30), {"sum": 0}
    for k in range(30):
        v = x[k % 6] * (1 + k / 30)
        if v > 2:
            total += (v - 2) ** 2
            parts.append(v)
            seen["sum"] += v
        elif 0.5 < v <= 1 and not x[0] > 1.5:
            out[k] = extra = math.log(v - 0.5)
            total -= extra
            parts.append(0)
        else:
            parts.append(-v)
    return [total, seen["sum"], *parts, *out]


def _ramp(v):
    if v < 0.5:
        return 0
    if v > 1.5:
        return 1.0
    return v - 0.5


def early_returns_in_a_helper(x):
    return sum(_ramp(x[k % 6] + k / 50) for k in range(30))


def jumps(x):
    total = 0
    for k in range(20):
        if x[k % 6] < 0.5 + k / 100:
            continue
        for j in range(3):
            if x[j] > 1.7:
                break
            total += x[j]
        else:
            total += 1
        if total > 40:
            return -total
    return total + sum(v for v in np.outer(x, x).flat if v > 1)


def guards(x):
    if not isinstance(x, np.ndarray) or x.ndim != 1:
        raise TypeError("not a vector")
    for v in np.outer(x, x).flat:
        assert v > 0, "not positive"
    if np.any(x < 0):
        raise ValueError("negative")
    try:
        with np.errstate(all="raise"):
            value = np.log(x).sum()
    except FloatingPointError:
        return 1e10
    return value if np.isfinite(value) else 1e10


def newtons_method(x):
    root = 1.0
    for _ in range(30):
        step = (root**3 + x[0] * root - x[1]) / (3 * root**2 + x[0])
        root -= step
        if abs(step) < 1e-13:
            break
    return root


def a_loop_that_waits(x):
    root, step = 1.0, 1.0
    while abs(step) > 1e-13:
        step = (root * root - x[0]) / (2 * root)
        root = root - step
    return root


def an_index_from_a_variable(x):
    return [1.0, 4.0, 9.0][int(round(x[0]))] * x[1]  # noqa: RUF046


def swaps(x):
    a, c = x[:3], x[3:]
    if a[0] > c[0]:
        a, c = c, a
    return max([a, c], key=lambda own: own[1]) + 2 * c


def picks_a_name(x):
    name = "a" if x[0] > 1 else "b"
    return getattr(types.SimpleNamespace(a=x[1], b=x[2] ** 2), name)


def writes_through_views(x):
    matrix, z = np.zeros((2, 2)), np.zeros(2, complex)
    np.ravel(matrix)[0], np.transpose(matrix)[0, 1] = x[:2]
    z.real, z.imag = x[2:4], 1
    return matrix + abs(z)


class Spring(typing.NamedTuple):
    rate: float

    def energy(self, x):
        return self.rate * math.cosh(x[0])


Point = collections.namedtuple("Point", "x y")


class Base(ABC):
    scale = np.ones(6)

    def __init__(self):
        self.__work = np.zeros(6)
        self.log = collections.defaultdict(list)

    @abstractmethod
    def shift(self): ...

    def __call__(self, x):
        for i in range(6):
            self.__work[i] = self.clipped(x[i]) * self.scale[i]
            if x[i] > 1:
                self.__work[i] += self.shift
        self.log["x"].append(x)
        return self.__work.copy()

    @staticmethod
    def clipped(v):
        return min(math.exp(v), 3)


class Derived(Base):
    @property
    def shift(self):
        return self.first

    def __call__(self, x):
        self.first = float(x[0])
        return super().__call__(x) if x[1] > 1 else -super().__call__(x)


@dataclasses.dataclass(frozen=True, slots=True)
class Vector:
    x: float
    y: float

    def __add__(self, other):
        return Vector(self.x + other.x, self.y + other.y)

    @classmethod
    def polar(cls, r, angle):
        return cls(r * math.cos(angle), r * math.sin(angle))


ORIGIN, SPACE = Vector(1, 2), types.SimpleNamespace(state=np.zeros(2), point=Point(1.0, np.ones(2)))


def small_classes(x):
    end = dataclasses.replace(ORIGIN + Vector.polar(x[0], x[1]), y=x[2])
    SPACE.state[0] = end.x
    return SPACE.state * Point(*x[:2]).y + SPACE.point.y * end.y


class Cached:
    last = None

    def value(self, x):
        if self.last is None or not np.array_equal(x, self.last):
            self.last, self.result = x.copy(), _remembered(tuple(x))
        return self.result


@functools.lru_cache(maxsize=4)
def _remembered(values):
    return math.exp(values[0]) * values[1]


@np.errstate(all="ignore")
def decorated(x, weights=np.ones(6)):  # noqa: B008
    weights = weights.copy()
    weights[0] = math.sqrt(x[0])
    return weights @ x


def _scaled(factor, x, offset):
    return math.sin(factor * x[0]) + offset


FUNCTIONS = [
    filled_in_a_loop, changes_its_argument_and_copies_of_data, writes_to_globals, imports_inside, masks,
    infinite_diagonal, branches_in_a_long_loop, early_returns_in_a_helper, jumps, guards, newtons_method,
    a_loop_that_waits, an_index_from_a_variable, swaps, Derived(), small_classes, Cached().value, decorated,
    functools.partial(_scaled, 2, offset=1), scipy.optimize.rosen, np.diff, np.linalg.norm, sum, max,
    picks_a_name, writes_through_views, Spring(2.0).energy,
    lambda x: [v if v > k / 20 else 0 for k, v in enumerate(np.outer(x, x).flat)],
]  # fmt: skip
