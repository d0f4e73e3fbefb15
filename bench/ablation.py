"""What each part of `auto` is worth: the suite again with that part left out.

With a `best` column in the folder's index.csv a run ends on reaching that value; else at the first feasible point.
"""

import argparse
import math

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


def seconds_to_solve(task):
    path, best, without, seed, arguments = task
    model, keywords = (
        without_start(path),
        {"time_limit": arguments.seconds, "seed": seed, "threads": 1, "options": {"without": without}},
    )
    if arguments.gap is None:
        result, seconds = timed(ccsolve.find_feasible, model, **keywords)
    else:
        target = target_of(model, best, arguments.gap)
        result, seconds = timed(ccsolve.solve, model, target=target, **keywords)
    return seconds if result.status in ("feasible", "target") else math.inf


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_folder_arguments(parser)
    parser.add_argument("parts", nargs="+", help="each a part, or several joined by commas; '' for none")
    parser.add_argument("--gap", type=float, help="relative, to the best known value; by default feasibility counts")
    parser.add_argument("--seconds", type=float, default=1)
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    cases = [(path, row.get("best"), seed) for path, row in model_files(arguments) for seed in range(arguments.seeds)]
    # Model by model, so that a drift in the machine's speed touches every row alike.
    tasks = [(path, best, without, seed, arguments) for path, best, seed in cases for without in arguments.parts]
    times, rows = in_processes(seconds_to_solve, tasks, arguments.jobs), []
    for k, without in enumerate(arguments.parts):
        own = times[k :: len(arguments.parts)]
        rows.append(
            (
                without or "nothing",
                f"{sum(map(math.isfinite, own))} of {len(own)}",
                shifted_mean([min(s, arguments.seconds) for s in own]),
            )
        )
    print_table(("Without", "Solved", "Mean seconds"), rows)
