"""Score a folder of .nl models against Ipopt restarts, with no start points, and draw a performance profile.

A model counts as solved at the first feasible point or, with --goal best, at the first point within 1 % of
the best that either solver found. Both solvers use ccsolve's evaluator, and one thread.
"""

import argparse
import itertools
import math
import time

import numpy as np
from _common import add_folder_arguments, in_processes, model_files, print_table, shifted_mean, without_start

import ccsolve
from cc_core.support.clock import Clock
from ccsolve.integer.rounding import RoundAndFix
from ccsolve.local.ipopt import IpoptSolver
from ccsolve.local.protocol import Task
from ccsolve.model.model import problem_of
from ccsolve.starts.box import launch_box

SOLVERS = "ccsolve", "Ipopt restarts"


def restarts(model, seconds, seed, until_feasible):
    """From boxes of half-width 0.5, 100 and 1e4 in turn. Yields the time and cost of each feasible end."""
    begun, clock, rng, bounds = (
        time.perf_counter(),
        Clock(seconds),
        np.random.default_rng(seed),
        problem_of(model).bounds,
    )
    solver = RoundAndFix(IpoptSolver()) if model.is_integer.any() else IpoptSolver()
    for radius in itertools.takewhile(lambda _: clock.remaining(), itertools.cycle((0.5, 1e2, 1e4))):
        x0, limit = launch_box(bounds, radius).uniform(rng), Clock(seconds / 2, clock)
        x = solver(problem_of(model), Task(x0=x0, bounds=bounds, until_feasible=until_feasible, clock=limit)).x
        if model.max_violation(x) <= 1e-6:
            yield time.perf_counter() - begun, problem_of(model).sense * model.objective(x)


def times_to_solve(task):
    path, arguments = task
    model, first = without_start(path), arguments.goal == "feasible"
    search = ccsolve.find_feasible if first else ccsolve.solve
    result = search(model, arguments.method, time_limit=arguments.seconds, seed=arguments.seed, threads=1)
    ours = [
        (point.seconds, problem_of(model).sense * point.objective)
        for point in result.history
        if point.max_violation <= 1e-6
    ]
    theirs = list(itertools.islice(restarts(model, arguments.seconds, arguments.seed, first), 1 if first else None))
    best = min((cost for _, cost in ours + theirs if not math.isnan(cost)), default=math.inf)
    good = [[at for at, cost in trace if first or cost <= best + 0.01 * (1 + abs(best))] for trace in (ours, theirs)]
    return [min((at for at in own if at <= 1.2 * arguments.seconds), default=math.inf) for own in good]


def draw_profile(times, path):
    from matplotlib.figure import Figure

    with np.errstate(invalid="ignore"):
        ratios = times / times.min(axis=1, keepdims=True)
    figure, end = Figure((6.5, 4), dpi=110, layout="constrained"), 2 * ratios[np.isfinite(ratios)].max(initial=1)
    axes = figure.subplots()
    for name, own in zip(SOLVERS, ratios.T):
        steps = np.r_[1, np.sort(own[np.isfinite(own)]), end]
        axes.step(steps, [(own <= step).mean() for step in steps], where="post", label=name)
    axes.set(
        xscale="log",
        xlim=(1, end),
        ylim=(0, 1.02),
        xlabel="time, as a multiple of the faster solver's",
        ylabel="share of models solved",
    )
    axes.legend(loc="lower right")
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_folder_arguments(parser)
    parser.add_argument("--goal", choices=("feasible", "best"), default="feasible")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", default="profile.png")
    arguments = parser.parse_args()
    times = np.array(
        in_processes(times_to_solve, [(path, arguments) for path, _ in model_files(arguments)], arguments.jobs)
    )
    rows = [
        (name, f"{np.isfinite(own).sum()} of {len(own)}", shifted_mean(own.clip(max=arguments.seconds)))
        for name, own in zip(SOLVERS, times.T)
    ]
    print_table(("Solver", "Solved", "Mean seconds"), rows)
    draw_profile(times, arguments.plot)
