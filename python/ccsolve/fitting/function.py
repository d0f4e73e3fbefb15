"""Fits a Python function: as one traced shape over its data, as a trace of every residual, or by calling it."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cc_core.evaluation.residuals import CallbackResiduals
from cc_core.expression.squares import Shape, shapes_of_rows
from cc_core.multistart.fit_starts import FitStarts
from cc_core.multistart.fitter import Fitter, Stage, sample_of
from cc_core.solvers.levenberg_marquardt import LOSSES, End
from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.model.sources.tracing.path import UntraceableError
from ccsolve.model.sources.tracing.trace import Tracer, real_values

_TRACING_SECONDS = 1.0
_MOST_TRACED_ROWS = 5000  # one by one; NumPy is quick enough on more
_N_PROBES = 8  # points at which a function that is only called is tested for linear variables
_EFFORT = 1.5  # of a search with no time limit
_SECONDS_WITH_GUESS = 1.0  # these two stop the search of a function that is slower than its effort says
_SECONDS_WITHOUT_GUESS = 10.0


class Fit(NamedTuple):
    ends: list[End]  # the best first
    residuals: Reals  # of the best, from the user's function


def checked_bounds(bounds: Any, n: int, guess: Reals | None) -> Bounds:
    """Read bounds as SciPy's fits take them."""
    pair = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    if len(pair) != 2:
        raise ValueError("`bounds` must contain 2 elements.")
    if any(np.shape(side) not in ((), (1,), (n,)) for side in pair):
        raise ValueError("Inconsistent shapes between bounds and `x0`.")
    found = Bounds(*(np.full(n, side, float) for side in pair))
    if not (found.lower < found.upper).all():
        raise ValueError("Each lower bound must be strictly less than each upper bound.")
    if guess is not None and not (np.isfinite(guess).all() and (found.clip(guess) == guess).all()):
        raise ValueError("Initial guess is outside of provided bounds")
    return found


def make_fitter(bounds: Bounds, guess: Reals | None, method: str, options: dict[str, Any]) -> Fitter:
    """Check the options that both stand-ins take."""
    loss = options.get("loss", "linear")
    max_nfev = options.get("max_nfev")
    time_limit = options["time_limit"]
    if method not in ("trf", "dogbox", "lm"):
        raise ValueError("`method` must be 'trf', 'dogbox' or 'lm'.")
    if not callable(loss) and loss not in LOSSES:
        raise ValueError(f"`loss` must be one of {LOSSES} or a callable.")
    if not 0 < options.get("f_scale", 1.0) < math.inf:
        raise ValueError("`f_scale` must be positive.")
    if max_nfev is not None and max_nfev <= 0:
        raise ValueError("`max_nfev` must be None or positive integer.")
    if time_limit is not None and not (time_limit > 0 or (time_limit == 0 and guess is not None)):
        raise ValueError(f"`time_limit` must be positive, or 0 with a start, not {time_limit}")
    usual = _SECONDS_WITHOUT_GUESS if guess is None else _SECONDS_WITH_GUESS
    return Fitter(
        bounds=bounds,
        guess=guess,
        loss=loss,
        loss_scale=options.get("f_scale", 1.0),
        seed=int(np.random.default_rng(options["seed"]).integers(1 << 62)),
        effort=_EFFORT if time_limit is None else math.inf,
        seconds=usual if time_limit is None else time_limit,
        max_iterations=max_nfev and int(min(max_nfev, 1e9)),
    )


@dataclass
class FitFunction:
    """`function(x, data)` gives residuals. If `data` has columns, each may be a row's share: that is tried first."""

    function: Callable[[Any, Any], Any]
    data: Reals  # a column for each residual
    weights: Reals
    whole: Callable[[Any], Any]  # the weighted residuals on all the data, as the user passed it
    jacobian: Callable[[Reals], Any] | None = None
    is_by_row: bool = True  # False if `whole` mixes the rows of `function`
    size: float = 0.0  # the norm of the weighted measurements

    def fit(self, fitter: Fitter, trace: bool) -> Fit:
        """Take the quickest way whose answer the user's own function confirms."""
        hints: list[Shape] = []
        with np.errstate(all="ignore"):
            for shapes in self._traces(fitter) if trace else ():
                hints = shapes
                if not self.is_by_row or any(shape.has_calls for shape in shapes):
                    break
                stage = functools.partial(fitter.compiled_stage, shapes)
                if found := self._confirmed(fitter.best_fits(stage, len(self.weights))):
                    return found
            stage = functools.partial(self._called_stage, fitter, hints)
            ends = fitter.best_fits(stage, len(self.weights) if self._may_be_sampled(fitter, hints) else 0)
            if not ends:
                error = fitter.solvers[-1].residuals.error
                raise error or ValueError("The residuals are not finite at any point that was tried.")
            return Fit(ends, real_values(self.whole(ends[0].x.copy())))

    def _confirmed(self, ends: list[End]) -> Fit | None:
        if not ends:
            return None
        residuals = real_values(self.whole(ends[0].x.copy()))
        norm = math.sqrt(ends[0].squares)
        is_same = abs(np.linalg.norm(residuals) - norm) <= 1e-9 * norm + 1e-13 * (ends[0].term_size + self.size)
        return Fit(ends, residuals) if is_same else None

    def _traces(self, fitter: Fitter) -> Iterator[list[Shape]]:
        n, (n_columns, m) = len(fitter.bounds.lower), self.data.shape
        points = np.random.default_rng(0).uniform(0.2, 1.8, (8, n + 2 * n_columns))
        points[0, :n] = points[0, :n] if fitter.guess is None else fitter.guess
        points[::2, n:] = self.data[:, [0, -1]].T.ravel()
        if n_columns:  # two rows show whether one depends on the other
            shapes = _traced(lambda z: self.function(z[:n], z[n:].reshape(2, n_columns).T), points, 2)
            if shapes and (shape := shapes[0].over(n, self.data, self.weights)):
                yield [shape]
        if m <= _MOST_TRACED_ROWS and self.is_by_row:
            points[2::2, :n] = points[0, :n] * points[2::2, :n] ** 0.1
            if shapes := _traced(self.whole, points[:, :n], m):
                yield shapes

    def _starts(self, fitter: Fitter, hints: list[Shape], is_linear: Any, data: Reals) -> FitStarts:
        return FitStarts(hints, is_linear, fitter.bounds, data, fitter.guess, fitter.seed)

    def _on_rows(self, rows: Any) -> Callable[[Reals], Reals]:
        data = self.data[:, rows]
        weights = self.weights[rows]
        return lambda x: weights * _real(self.function(x, data))

    def _may_be_sampled(self, fitter: Fitter, hints: list[Shape]) -> bool:
        """Say whether the function gives the same residuals on some of the rows as it gives there on all."""
        if not (self.is_by_row and len(self.data) and len(self.weights) > _MOST_TRACED_ROWS):
            return False
        rows = sample_of(len(self.weights), 100, 0)
        starts = self._starts(
            fitter, fitter.sampled(hints, 0.01), np.zeros(len(fitter.bounds.lower)), self.data[:, rows]
        )
        points = [starts.sample() for _ in range(3)] if fitter.guess is None else [fitter.guess]
        try:
            return all(np.allclose(self._on_rows(rows)(x), _real(self.whole(x))[rows], 1e-12, 0, True) for x in points)
        except Exception:  # it holds data of its own, for example
            return False

    def _called_stage(self, fitter: Fitter, hints: list[Shape], share: float) -> Stage:
        m = len(self.weights)
        rows = sample_of(m, share * m, fitter.seed)
        function = self._on_rows(rows) if share < 1 else lambda x: _real(self.whole(x))
        jacobian = None if share < 1 else self.jacobian
        residuals = CallbackResiduals(function, jacobian, len(rows), fitter.bounds, self.size * math.sqrt(share))
        hints = fitter.sampled(hints, share)
        axes = self.data[:, rows[sample_of(len(rows), _MOST_TRACED_ROWS, 0)]]
        if len(rows) <= 2 * _MOST_TRACED_ROWS and fitter.seconds:
            starts = self._starts(fitter, hints, residuals.is_linear, axes)
            residuals.find_linear([starts.sample() for _ in range(_N_PROBES)])
        elif fitter.solvers:
            residuals.assume_linear(fitter.solvers[-1].residuals.is_linear)
        return residuals, self._starts(fitter, hints, residuals.is_linear, axes)


def _real(values: Any) -> Any:
    return real_values(values) if np.iscomplexobj(values) else np.ravel(values)


def _traced(function: Callable[[Any], Any], points: Reals, count: int) -> list[Shape] | None:
    tracer = Tracer(points, _TRACING_SECONDS)
    try:
        nodes = tracer.trace(function)
        if len(nodes) != count:
            return None
        return shapes_of_rows(tracer.builder.functions([*nodes, tracer.builder.constant(0)], tracer.variables))
    except (UntraceableError, MemoryError, TimeoutError):
        return None
