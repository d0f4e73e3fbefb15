"""What each arm of `auto` is worth: the same searches again with that arm left out.

An arm is judged on the models in which it had a turn. A run ends at the first feasible point or, with --gap,
on reaching the value in the `best` column of the folder's index.csv.
"""

import argparse
import math
from unittest import mock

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
from ccsolve.methods.auto.portfolio import Portfolio


def search(model, best, seed, without, arguments):
    """Return the seconds that a search took to succeed, and the arms that had a turn in it."""
    arms = set()
    launch = Portfolio.launch

    def watched(portfolio, proposal, account=None):
        arms.add(account and account.arm.name)
        launch(portfolio, proposal, account)

    keywords = {"time_limit": arguments.seconds, "seed": seed, "threads": 1, "options": {"without": without}}
    with mock.patch.object(Portfolio, "launch", watched):
        if arguments.gap is None:
            result, seconds = timed(ccsolve.find_feasible, model, **keywords)
        else:
            result, seconds = timed(ccsolve.solve, model, target=target_of(model, best, arguments.gap), **keywords)
    return seconds if result.status in ("feasible", "target") else math.inf, arms


def compare(task):
    """Return, for each arm that had a turn on this model, a pair of times for each seed: with it and without it."""
    path, best, arguments = task

    def run(seed, without):
        model = ccsolve.load(path) if arguments.keep_start else without_start(path)
        return search(model, best, seed, without, arguments)

    whole = [run(seed, ()) for seed in range(arguments.seeds)]
    return {
        arm: [(seconds, run(seed, arm)[0] if arm in arms else seconds) for seed, (seconds, arms) in enumerate(whole)]
        for arm in arguments.arms
        if any(arm in arms for _, arms in whole)
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_folder_arguments(parser)
    parser.add_argument("arms", nargs="+")
    parser.add_argument("--gap", type=float, help="relative, to the best known value; by default feasibility counts")
    parser.add_argument("--seconds", type=float, default=1)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--keep-start", action="store_true")
    arguments = parser.parse_args()
    tasks = [(path, row.get("best"), arguments) for path, row in model_files(arguments)]
    tasks = [task for task in tasks if task[1] or arguments.gap is None]
    models = in_processes(compare, tasks, arguments.jobs)
    rows = []
    for arm in arguments.arms:
        pairs = [pair for model in models for pair in model.get(arm, [])]
        sides = list(zip(*pairs))
        solved = [sum(map(math.isfinite, times)) for times in sides]
        means = [shifted_mean([min(seconds, arguments.seconds) for seconds in times]) for times in sides]
        rows.append((arm, len(pairs), *solved, *means))
    print_table(("Arm", "Runs", "Solved with it", "Without", "Mean seconds with it", "Without"), rows)
