"""Pictures of results and models. Each function returns a matplotlib figure and leaves pyplot alone."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core.support.bounds import Bounds
from ccsolve.api.consensus import consensus
from ccsolve.api.decomposition import find_structure
from ccsolve.model.problem import TOLERANCE, Problem, row_numbers
from ccsolve.model.sources.load import load_problem
from ccsolve.presolve.propagation import Tightener
from ccsolve.results.report import printable
from ccsolve.results.result import Result
from ccsolve.starts.box import around, origin
from ccsolve.starts.clusters import critical_clusters
from ccsolve.starts.hypercube import uniform_hypercube

try:
    from matplotlib.axes import Axes
    from matplotlib.backend_bases import FigureCanvasBase
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator
except ImportError:
    raise ImportError("plots need matplotlib: install ccsolve with its 'plot' extra") from None

__all__ = ["fit", "history", "optima", "overview", "regions", "structure"]

_GRID = 300
_N_STARTS = 60
_N_STEPS = 30
_MOST_DOTS = 50_000
_CURVE_POINTS = 2000
_MOST_ERROR_BARS = 500
_LOG_AXIS = 30  # the ratio of an axis's largest value to its median, from which it is logarithmic
_Z_95 = 1.96  # standard errors on each side of a 95% band
_REGION, _BEST = "#cfe8cf", "crimson"


def _check_target(path: str) -> None:
    if os.path.splitext(path)[1][1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot draw to {path}: end its name with .png, .svg or .pdf")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise ValueError(f"cannot draw to {path}: its folder does not exist")


def _label(name: str) -> str:
    return printable(name).replace("$", r"\$")  # else matplotlib reads it as mathematics


def _figure(width: float, height: float) -> Figure:
    return Figure((width, height), dpi=110, layout="constrained")


def _draw_history(result: Result, upper: Axes, lower: Axes) -> None:
    seconds, violations, objectives = np.reshape([dataclasses.astuple(step) for step in result.history], (-1, 3)).T
    reached = violations <= max(TOLERANCE, result.max_violation)
    upper.step(
        [*seconds, result.seconds],
        np.maximum([*violations, result.max_violation], 1e-12),
        "o-",
        where="post",
        markevery=slice(-1),
    )
    upper.set(yscale="log", ylabel="largest violation", title="The best point over time")
    upper.tick_params(labelbottom=False)
    if result.feasible:
        times = [*seconds[reached], result.seconds]
        values = [*objectives[reached], result.objective]
        lower.step(times, values, "o-", where="post", color=_BEST, markevery=slice(-1))
    else:
        lower.text(0.5, 0.5, "nothing feasible", ha="center", transform=lower.transAxes)
        lower.set_yticks([])
    span = min(seconds.min(initial=1), result.seconds) / 3, 4 * result.seconds  # at least a decade, for the ticks
    lower.set(xscale="log", xlim=span, xlabel="seconds", ylabel="objective")


def _draw_optima(result: Result, axes: Axes) -> None:
    ranks = np.arange(1, len(result.optima) + 1)
    hits = np.array([optimum.hits for optimum in result.optima])
    colours = [_BEST if rank == 1 else "tab:blue" for rank in ranks]
    axes.scatter(
        ranks, [optimum.objective for optimum in result.optima], s=15 + 150 * hits / hits.max(initial=1), c=colours
    )
    axes.set(
        xlabel="rank (area: launches that ended there)", ylabel="objective", title=f"Local optima found: {len(ranks)}"
    )
    axes.set_xlim(0.5, max(1, len(ranks)) + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.margins(y=0.12)


def _view(problem: Problem, points: Any) -> Bounds:
    bounds = problem.bounds
    tight = Tightener(problem)(bounds) or bounds
    centre = (points.min(axis=0) + points.max(axis=0)) / 2 if len(points) else origin(tight)
    near = around(bounds, centre, np.maximum(5.0, np.ptp(points, axis=0)) if len(points) else 10.0)
    is_narrow = bounds.upper - bounds.lower <= 20 * (near.upper - near.lower)
    box = Bounds(np.where(is_narrow, bounds.lower, near.lower), np.where(is_narrow, bounds.upper, near.upper))
    return Bounds(box.lower - (box.lower == box.upper), box.upper + (box.lower == box.upper))


def _draw_regions(problem: Problem, result: Result | None, axes: Axes, seed: int) -> None:
    points = np.reshape([optimum.x for optimum in result.optima] if result else [], (-1, 2))
    box, (row_lower, row_upper) = _view(problem, points), problem.row_bounds
    grid = np.meshgrid(*np.linspace(*box, _GRID).T)
    values = problem.evaluator.values(np.column_stack([axis.ravel() for axis in grid])).T.reshape(-1, _GRID, _GRID)
    equal = row_lower == row_upper
    if not equal.all():
        sides = values[:-1][~equal].T
        depth = np.minimum(sides - row_lower[~equal], row_upper[~equal] - sides).min(axis=-1).T
        axes.contourf(*grid, np.nan_to_num(depth, nan=-1).clip(-1e9, 1e9), levels=[0, 2e9], colors=[_REGION])
    for i in np.flatnonzero(equal)[:20]:
        axes.contour(*grid, np.ma.masked_invalid(values[i]), levels=[row_lower[i]], colors="darkgreen", linewidths=1.5)
    finite = values[-1][np.isfinite(values[-1])]
    if finite.size and len(levels := np.unique(np.quantile(finite, np.linspace(0.03, 0.9, 10)))) > 1:
        axes.contour(
            *grid, np.ma.masked_invalid(values[-1]), levels=levels, colors="0.85", linewidths=0.6, linestyles="solid"
        )
    if problem.n_constraints and not problem.crossed_bounds():
        starts = uniform_hypercube(box, _N_STARTS, np.random.default_rng(seed))
        runs = [
            consensus(problem, starts, augment=0, keep="last", alpha=1e-6, max_iterations=k)
            for k in range(_N_STEPS + 1)
        ]
        paths = np.array([run.x for run in runs])
        arrived = runs[-1].longest < 1e-3
        axes.plot(*paths[:, ~arrived].transpose(2, 0, 1), color="0.75", linewidth=0.6)
        for path, cluster in zip(paths[:, arrived].transpose(1, 0, 2), critical_clusters(paths[-1, arrived], 9)[0]):
            colour = f"C{(0, 1, 4, 5, 6, 9, 8, 7, 2)[cluster]}"
            axes.plot(*path.T, color=colour, linewidth=0.7, alpha=0.6)
            axes.plot(*path[-1], "o", color=colour, markersize=4)
        axes.plot([], [], "o-", color="C0", markersize=4, linewidth=0.7, label="consensus, by cluster")
    if len(points):
        axes.plot(*points[1:].T, "k*", markersize=10, label="local optimum" if len(points) > 1 else None)
        axes.plot(*points[0], "*", color=_BEST, markersize=15, label="best")
    shaded = Patch(color=_REGION, label="inequalities hold" if equal.any() else "feasible")
    axes.legend(
        handles=[*([] if equal.all() else [shaded]), *axes.get_legend_handles_labels()[0]],
        loc="upper center",
        bbox_to_anchor=(0.5, -0.13),
        ncols=4,
        frameon=False,
    )
    names = [_label(name) for name in problem.variable_names]
    axes.set(
        xlim=(box.lower[0], box.upper[0]),
        ylim=(box.lower[1], box.upper[1]),
        xlabel=names[0],
        ylabel=names[1],
        title="Feasible regions",
    )


def _standard_errors(curve: Callable[[Any], Any], parameters: Any, covariance: Any) -> Any:
    """Carry the covariance to the curve, by short differences along its principal axes."""
    errors = np.sqrt(np.diag(covariance))
    units = np.where(errors > 0, errors, 1)
    variances, axes = np.linalg.eigh(covariance / np.outer(units, units))
    steps = 1e-3 * (axes * np.sqrt(variances.clip(0))).T * units
    return np.linalg.norm([(curve(parameters + step) - curve(parameters - step)) / 2e-3 for step in steps], axis=0)


def fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    popt: ArrayLike,
    pcov: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
) -> Figure:
    """Draw data with the curve that `curve_fit` gave and its 95% confidence band, above the residuals.

    With several independent variables, the horizontal axis has the fitted values.
    """
    y = np.ravel(ydata).astype(float)
    parameters = np.asarray(popt, float)
    xdata = np.asarray(xdata, float) if isinstance(xdata, list | tuple) else xdata
    fitted = np.broadcast_to(np.ravel(f(xdata, *parameters)), y.shape)
    is_curve = np.shape(xdata) == y.shape
    x = np.asarray(xdata, float) if is_curve else fitted
    is_log = np.nanmin(x) > 0 and np.nanmax(x) > _LOG_AXIS * np.nanmedian(x)
    grid = (np.geomspace if is_log else np.linspace)(np.nanmin(x), np.nanmax(x), _CURVE_POINTS)
    is_gridded = is_curve and _is_pointwise(f, x, parameters, fitted)
    order = slice(None) if is_gridded else np.argsort(x)
    across = grid if is_gridded else x[order]

    def curve(p: Any) -> Any:
        return np.broadcast_to(np.ravel(f(grid if is_gridded else xdata, *p)), across.shape)[order]

    figure = _figure(7, 5.5)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    errors = None if sigma is None else np.sqrt(np.diag(sigma)) if np.ndim(sigma) == 2 else np.full(y.shape, sigma)
    shown = np.random.default_rng(0).permutation(len(y))[:_MOST_DOTS]
    dots: Any = {"fmt": "o", "markersize": 3 if len(y) < 1000 else 1, "elinewidth": 0.6, "zorder": 1}
    bars = errors if len(y) <= _MOST_ERROR_BARS else None
    upper.errorbar(x[shown], y[shown], None if bars is None else bars[shown], label="data", **dots)
    upper.plot(across, line := curve(parameters), color=_BEST, label="fit")
    if pcov is not None and np.isfinite(pcov).all():
        half = _Z_95 * _standard_errors(curve, parameters, np.asarray(pcov, float))
        upper.fill_between(across, line - half, line + half, color=_BEST, alpha=0.25, lw=0, label="95% band")
    upper.legend()
    upper.set(ylabel="y", xscale="log" if is_log else "linear")
    lower.errorbar(x[shown], ((y - fitted) / (1 if errors is None else errors))[shown], **dots)
    lower.axhline(0, color=_BEST, linewidth=1)
    lower.set(xlabel="x" if is_curve else "fitted value", ylabel="residual" if errors is None else "residual / sigma")
    return figure


def _is_pointwise(f: Callable[..., Any], x: Any, parameters: Any, fitted: Any) -> bool:
    """Say whether the function can be drawn between the data, as one that holds data of its own cannot."""
    try:
        return np.allclose(f(x[1::2], *parameters), fitted[1::2], rtol=1e-4, atol=0, equal_nan=True)
    except (ValueError, IndexError):
        return False


def history(result: Result) -> Figure:
    """Draw the best point's violation and objective over time."""
    figure = _figure(6, 4.5)
    _draw_history(result, *figure.subplots(2, sharex=True))
    return figure


def optima(result: Result) -> Figure:
    """Draw the distinct optima, by rank."""
    figure = _figure(6, 4)
    _draw_optima(result, figure.subplots())
    return figure


def regions(model: Any, result: Result | None = None, seed: int = 0) -> Figure:
    """Draw the feasible set of two variables, consensus paths from fresh starts with their clusters, and the optima."""
    loaded = load_problem(model)
    if loaded.n_variables != 2:
        raise ValueError(f"regions can be drawn for 2 variables, not {loaded.n_variables}")
    figure = _figure(8, 5)
    _draw_regions(loaded, result, figure.subplots(), seed)
    return figure


def overview(result: Result, model: Any = None) -> Figure:
    """History and optima, beside the regions if a model of two variables is given."""
    loaded = None if model is None else load_problem(model)
    planar = loaded is not None and loaded.n_variables == 2
    figure = _figure(12, 5.6) if planar else _figure(10, 4.5)
    layout = "RRV;RRO;RRM" if planar else "VM;OM"
    axes = figure.subplot_mosaic(layout)
    axes["V"].sharex(axes["O"])
    _draw_history(result, axes["V"], axes["O"])
    _draw_optima(result, axes["M"])
    if loaded and planar:
        _draw_regions(loaded, result, axes["R"], 0)
    return figure


def structure(model: Any, n_parts: int | None = None) -> Figure:
    """Draw the Jacobian's pattern as it is, and sorted by part, with what the parts share last and in red."""
    loaded = load_problem(model)
    found, (indptr, columns) = find_structure(loaded, n_parts), loaded.pattern
    shown = np.random.default_rng(0).permutation(len(columns))[:_MOST_DOTS]
    rows, columns = row_numbers(indptr)[shown], columns[shown]
    shared = (found.row_part[rows] < 0) | (found.variable_part[columns] < 0)
    ranks = [
        np.argsort(np.argsort(part % (found.n_parts + 1), kind="stable"))
        for part in (found.variable_part, found.row_part)
    ]
    figure = _figure(10, 4.5)
    size = float(np.clip(2e4 / max(loaded.n_variables, loaded.n_constraints) ** 2, 1.5, 40))
    title = f"{found.n_parts} parts; shared variables: {len(found.shared_variables)}, rows: {len(found.coupling_rows)}"
    views: Any = (
        ("In the model's order", columns, rows),
        (title if found.n_parts > 1 else "No useful partition", ranks[0][columns], ranks[1][rows]),
    )
    for axes, (name, across, down) in zip(figure.subplots(1, 2), views):
        for mask, colour in (
            (found.row_part[rows] % 2 == 0, "tab:blue"),
            (found.row_part[rows] % 2 == 1, "tab:cyan"),
            (shared, _BEST),
        ):
            axes.scatter(across[mask], down[mask], s=size, c=colour, marker="s", linewidths=0, rasterized=True)
        axes.set(title=name, xlabel="variable", ylabel="constraint")
        axes.invert_yaxis()
    return figure
