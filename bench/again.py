"""A sweep against cold solves of the same steps. Exits with 1 if their answers differ.

python bench/again.py [--steps 200] [--every 1]
"""

import argparse
import math
import sys
import time

import numpy as np
import pyomo.environ as pyo
from _common import print_table

import ccsolve

SAME = 1e-6  # relative, in the objective


def tank(n=500):
    """2n variables: steer a tank's level along a set point, with a pump that saturates."""
    m = pyo.ConcreteModel()
    m.goal, m.first = pyo.Param(initialize=1.5, mutable=True), pyo.Param(initialize=1.0, mutable=True)
    m.level, m.pump = (
        pyo.Var(range(n), bounds=(0.05, 4), initialize=1),
        pyo.Var(range(n), bounds=(0, 1.4), initialize=1),
    )

    @m.Constraint(range(n))
    def balance(m, k):
        return m.level[k] == (m.level[k - 1] if k else m.first) + 0.05 * (m.pump[k] - pyo.sqrt(m.level[k]))

    path = [m.goal + 0.5 * math.sin(k / 25) for k in range(n)]
    m.cost = pyo.Objective(expr=sum((m.level[k] - path[k]) ** 2 + 0.1 * m.pump[k] ** 2 for k in range(n)))
    return m


def change(m, step):
    m.goal, m.first = 1.5 + 0.4 * math.sin(step / 15), 1 + 0.5 * math.sin(step / 7)
    m.pump[10].setub(1.2 + 0.2 * math.cos(step / 5))


def run(m, solve, steps):
    """The processor's seconds a step, and each step's result."""
    results, begun = {}, time.process_time()
    for step in steps:
        change(m, step)
        results[step] = solve()
    return (time.process_time() - begun) / len(steps), results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--every", type=int, default=1, help="solve only every K-th step cold")
    arguments = parser.parse_args()
    steps, swept, fresh = range(arguments.steps), tank(), tank()
    warm_seconds, warm = run(swept, ccsolve.Sweep(swept, threads=1).solve, steps)
    cold_seconds, cold = run(fresh, lambda: ccsolve.solve(fresh, threads=1), steps[:: arguments.every])
    cost_gap = max(abs(warm[k].objective / cold[k].objective - 1) for k in cold)
    point_gap = max(float(np.abs(warm[k].x - cold[k].x).max()) for k in cold)
    n_searches = sum(result.method != "warm-start" for result in warm.values())
    print_table(
        ["a step of the sweep (s)", "searches", "a cold solve (s)", "ratio", "objectives differ by", "points by"],
        [(warm_seconds, n_searches, cold_seconds, cold_seconds / warm_seconds, cost_gap, point_gap)],
    )
    return cost_gap > SAME


if __name__ == "__main__":
    sys.exit(main())
