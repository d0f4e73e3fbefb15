"""The share of a folder's models whose best point is certified as a local optimum, and what certifying costs.

python bench/certified.py MODELS --suite global --launches 5
"""

import argparse
import functools

from _common import add_folder_arguments, in_processes, model_files, print_table, shifted_mean, without_start

import ccsolve


def measure(launches, path):
    """Solve one model, and return its row of the table."""
    result = ccsolve.solve(without_start(path), max_launches=launches, threads=1)
    is_certified = result.feasible and result.optima[0].converged
    seconds = result.phases["certifying"].seconds
    return result.feasible, is_certified, f"{result.objective:.8g}", result.optimality_error, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_folder_arguments(parser)
    parser.add_argument("--launches", type=int, default=5, help="for each model")
    parser.add_argument("--largest", type=int, help="only models with at most so many variables, by index.csv")
    arguments = parser.parse_args()
    paths = [
        path
        for path, row in model_files(arguments)
        if not arguments.largest or int(row.get("variables", 0)) <= arguments.largest
    ]
    rows = in_processes(functools.partial(measure, arguments.launches), paths, arguments.jobs)
    header = ["model", "feasible", "certified", "objective", "error", "seconds certifying"]
    print_table(header, [[path.name.split(".nl")[0], *row] for path, row in zip(paths, rows)])
    feasible, certified, *_, seconds = zip(*rows)
    print(f"\n{sum(certified)} certified of {sum(feasible)} feasible, among {len(rows)} models.")
    print(f"Certifying took {sum(seconds):.3g} s in all; the shifted geometric mean is {shifted_mean(seconds):.3g} s.")


if __name__ == "__main__":
    main()
