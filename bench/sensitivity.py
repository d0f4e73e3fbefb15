"""Derivatives against central differences of solving again. Exits with 1 if they differ.

python bench/sensitivity.py FOLDER [--match flash] [--parameters 4]

The parameters are right-hand sides of equations, spread evenly over those that are not zero. An error is the largest
difference in a variable's relative rate of change, over the largest such rate.
"""

import argparse
import sys
import time

import numpy as np
from _common import add_folder_arguments, model_files, print_table

import ccsolve
from ccsolve.model.sources.load import load_problem
from ccsolve.presolve.scales import scaling_of

STEPS = 1e-4, 1e-5, 1e-6  # relative; the best counts, since curvature spoils a long one and the tolerance a short one
AGREES = 1e-3


def error_in(row, level, sweep, slopes, x, units):
    errors = []
    for step in STEPS:
        ends = [sweep.solve(constraint_bounds={row: level * (1 + side * step)}, x0=x) for side in (1, -1)]
        if all(end.feasible for end in ends):
            differences = (ends[0].x - ends[1].x) / (2 * step * level)
            errors.append(float(abs((differences - slopes) / units).max() / abs(slopes / units).max()))
    sweep.solve(constraint_bounds={row: level}, x0=x)
    return min(errors, default=np.inf)


def compare(path, count, time_limit):
    """Return one row of the table."""
    problem = load_problem(path)
    sweep = ccsolve.Sweep(ccsolve.Model(problem), threads=1, time_limit=time_limit)
    x = sweep.solve().x
    lower, upper = problem.row_bounds
    rows = np.flatnonzero((lower == upper) & (lower != 0))
    rows = rows[:: max(1, len(rows) // count)][:count].tolist()
    names = problem.constraint_names
    slopes, refusal = {}, ""
    begun = time.process_time()
    try:
        found = ccsolve.sensitivity(sweep, [names[row] for row in rows])
        for row in rows:
            slopes[row] = np.array([found.derivative(name, names[row]) for name in problem.variable_names])
    except ValueError as error:
        refusal = str(error)
    seconds = time.process_time() - begun
    units = abs(x) + 0.01 * scaling_of(problem).typical.variables
    errors = [error_in(row, lower[row], sweep, own, x, units) for row, own in slopes.items()]
    return path.name, len(x), len(errors), seconds, max(errors, default=0.0), refusal


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_folder_arguments(parser)
    parser.add_argument("--parameters", type=int, default=4, help="of each model")
    parser.add_argument("--time-limit", type=float, default=10, help="of each solve")
    arguments = parser.parse_args()
    table = [compare(path, arguments.parameters, arguments.time_limit) for path, _ in model_files(arguments)]
    print_table(["model", "variables", "parameters", "derivatives (s)", "largest error", "refused"], table)
    return any(row[4] > AGREES for row in table)


if __name__ == "__main__":
    sys.exit(main())
