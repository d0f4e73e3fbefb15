"""Score a folder of .nl models against Ipopt, and draw a performance profile.

A model counts as solved at the first feasible point or, with --goal best, at the first point within 1 % of its best
value; and as tight within 0.01 %, where a run ends. That value is in the `best` column of the folder's index.csv,
whose `model` column has each path without its ending. Else it is the best that either solver found. Both solvers
use ccsolve's evaluator and one thread, and their times include loading.
"""

import argparse
import itertools
import math

import numpy as np
from _common import (
    add_folder_arguments,
    in_processes,
    model_files,
    print_table,
    shifted_mean,
    target_of,
    timed,
    without_start,
)

import ccsolve
from cc_core.support.clock import Clock
from ccsolve.integer.rounding import RoundAndFix
from ccsolve.local.ipopt import IpoptSolver
from ccsolve.local.protocol import Task
from ccsolve.model.model import problem_of
from ccsolve.starts.box import launch_box

FEASIBLE, SOLVED, TIGHT = 1e-5, 1e-2, 1e-4  # the largest violation, and two gaps


def by_ccsolve(model, arguments, target):
    """Yields the time and objective of each feasible point."""
    keywords = {"time_limit": arguments.seconds, "seed": arguments.seed, "threads": 1}
    if arguments.goal == "feasible":
        result = ccsolve.find_feasible(model, arguments.method, **keywords)
    else:
        result = ccsolve.solve(model, arguments.method, target=target, **keywords)
    yield from ((point.seconds, point.objective) for point in result.history if point.max_violation <= FEASIBLE)
    if result.feasible:
        yield result.seconds, result.objective


def by_ipopt(model, arguments, target):
    """Once from the file's start if that is kept; else from boxes of half-width 0.5, 100 and 1e4 in turn."""
    problem, clock, rng = problem_of(model), Clock(arguments.seconds), np.random.default_rng(arguments.seed)
    solver = RoundAndFix(IpoptSolver()) if problem.has_integers else IpoptSolver()
    is_first_enough = arguments.goal == "feasible"
    if arguments.keep_start:
        starts, share = [problem.bounds.clip(np.zeros(problem.n_variables) if model.x0 is None else model.x0)], 1
    else:
        starts, share = (
            (launch_box(problem.bounds, size).uniform(rng) for size in itertools.cycle((0.5, 1e2, 1e4))),
            0.5,
        )
    for x0 in itertools.takewhile(lambda _: clock.remaining(), starts):
        limit = Clock(share * arguments.seconds, clock)
        x = solver(problem, Task(x0=x0, bounds=problem.bounds, until_feasible=is_first_enough, clock=limit)).x
        if model.max_violation(x) <= FEASIBLE:
            yield arguments.seconds - clock.remaining(), model.objective(x)
            if is_first_enough or (target is not None and problem.sense * (model.objective(x) - target) <= 0):
                return


def times_to_solve(task):
    """For each solver: until it has solved the model, and until it is tight."""
    path, best, arguments = task
    traces = []
    for solver in by_ccsolve, by_ipopt:
        model, loading = timed(ccsolve.load if arguments.keep_start else without_start, path)
        trace = solver(model, arguments, target_of(model, best, TIGHT) if best else None)
        traces.append([(loading + at, objective) for at, objective in trace if at <= 1.2 * arguments.seconds])
    sense, found = problem_of(model).sense, [objective for trace in traces for _, objective in trace]
    best = best or min(found, key=lambda objective: sense * objective, default=math.nan)

    def first_within(trace, gap):
        is_any, target = arguments.goal == "feasible", target_of(model, best, gap)
        return min((at for at, objective in trace if is_any or sense * (objective - target) <= 0), default=math.inf)

    return [[first_within(trace, gap) for gap in (SOLVED, TIGHT)] for trace in traces]


def draw_profile(names, times, path):
    from matplotlib.figure import Figure

    with np.errstate(invalid="ignore"):
        ratios = times / times.min(axis=1, keepdims=True)
    figure, end = Figure((6.5, 4), dpi=110, layout="constrained"), 2 * ratios[np.isfinite(ratios)].max(initial=1)
    axes = figure.subplots()
    for name, own in zip(names, ratios.T):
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
    parser.add_argument("--keep-start", action="store_true", help="by default the files' start points are removed")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", default="profile.png")
    arguments = parser.parse_args()
    tasks = [(path, row.get("best"), arguments) for path, row in model_files(arguments)]
    times = np.array(in_processes(times_to_solve, tasks, arguments.jobs))
    names = "ccsolve", "Ipopt from the start" if arguments.keep_start else "Ipopt restarts"
    rows = [
        (name, *np.isfinite(own).sum(axis=0), shifted_mean(own[:, 1].clip(max=arguments.seconds)))
        for name, own in zip(names, times.swapaxes(0, 1))
    ]
    print_table(("Solver", f"Solved of {len(tasks)}", "Tight", "Mean seconds"), rows)
    draw_profile(names, times[:, :, 0], arguments.plot)
