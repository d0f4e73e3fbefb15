"""Ten constrained problems with known optima, beside SciPy's global optimisers and Pyomo's multistart.

Each formula serves every solver: SciPy's and `ccsolve.minimize` get it as Python functions with no
derivatives, and the other two as a Pyomo model. All run with their default settings on one thread.
"""

import contextlib
import logging
import math
import shutil
import signal
import warnings

import numpy as np
import pyomo.environ as pyo
import scipy.optimize as so
from _common import print_table, shifted_mean, timed

import ccsolve

LIMIT = 20  # seconds for one run

# name: bounds, objective, rows that must be <= 0, rows that must be 0, optimum. `f` holds sin and cos.
PROBLEMS = {
    "hs071": (
        [(1, 5)] * 4,
        lambda x, f: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        lambda x, f: [25 - x[0] * x[1] * x[2] * x[3]],
        lambda x, f: [sum(v**2 for v in x) - 40],
        17.0140173,
    ),
    "g01": (
        [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)],
        lambda x, f: sum(5 * v - 5 * v**2 for v in x[:4]) - sum(x[4:]),
        lambda x, f: [
            *(2 * x[i] + 2 * x[j] + x[9 + i] + x[9 + j] - 10 for i, j in ((0, 1), (0, 2), (1, 2))),
            *(x[9 + i] - 8 * x[i] for i in range(3)),
            *(x[9 + i] - 2 * x[3 + 2 * i] - x[4 + 2 * i] for i in range(3)),
        ],
        None,
        -15,
    ),
    "g06": (
        [(13, 100), (0, 100)],
        lambda x, f: (x[0] - 10) ** 3 + (x[1] - 20) ** 3,
        lambda x, f: [100 - (x[0] - 5) ** 2 - (x[1] - 5) ** 2, (x[0] - 6) ** 2 + (x[1] - 5) ** 2 - 82.81],
        None,
        -6961.81388,
    ),
    "g08": (
        [(0.1, 10)] * 2,
        lambda x, f: -(f.sin(2 * math.pi * x[0]) ** 3) * f.sin(2 * math.pi * x[1]) / (x[0] ** 3 * (x[0] + x[1])),
        lambda x, f: [x[0] ** 2 - x[1] + 1, 1 - x[0] + (x[1] - 4) ** 2],
        None,
        -0.0958250,
    ),
    "g10": (
        [(100, 1e4)] + [(1e3, 1e4)] * 2 + [(10, 1e3)] * 5,
        lambda x, f: x[0] + x[1] + x[2],
        lambda x, f: [
            0.0025 * (x[3] + x[5]) - 1,
            0.0025 * (x[4] + x[6] - x[3]) - 1,
            0.01 * (x[7] - x[4]) - 1,
            833.33252 * x[3] + 100 * x[0] - x[0] * x[5] - 83333.333,
            1250 * (x[4] - x[3]) + x[1] * (x[3] - x[6]),
            1250000 + x[2] * (x[4] - x[7]) - 2500 * x[4],
        ],
        None,
        7049.248,
    ),
    "g13": (
        [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3,
        lambda x, f: f.exp(x[0] * x[1] * x[2] * x[3] * x[4]),
        None,
        lambda x, f: [sum(v**2 for v in x) - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1],
        0.0539498,
    ),
    "g24": (
        [(0, 3), (0, 4)],
        lambda x, f: -x[0] - x[1],
        lambda x, f: [x[1] - 2 - 2 * x[0] ** 2 * (x[0] - 2) ** 2, x[1] - 4 * (x[0] - 1) ** 2 * (x[0] - 3) ** 2],
        None,
        -5.5080133,
    ),
    "concave QP": (
        [(0, 1)] * 5,
        lambda x, f: sum(c * v - 50 * v**2 for c, v in zip((42, 44, 45, 47, 47.5), x)),
        lambda x, f: [sum(a * v for a, v in zip((20, 12, 11, 7, 4), x)) - 40],
        None,
        -17,
    ),
    "Haverly pooling": (
        [(0, 300)] * 6 + [(1, 3)],
        lambda x, f: 6 * x[0] + 16 * x[1] + x[4] - 5 * x[5] - 9 * x[2] - 15 * x[3],
        lambda x, f: [
            x[6] * x[2] + 2 * x[4] - 2.5 * (x[2] + x[4]),
            x[6] * x[3] + 2 * x[5] - 1.5 * (x[3] + x[5]),
            x[2] + x[4] - 100,
            x[3] + x[5] - 200,
        ],
        lambda x, f: [x[0] + x[1] - x[2] - x[3], x[6] * (x[2] + x[3]) - 3 * x[0] - x[1]],
        -400,
    ),
    "five points apart": (
        [(0, 1)] * 10 + [(0, 2)],
        lambda x, f: -x[10],
        lambda x, f: [x[10] - (x[i] - x[j]) ** 2 - (x[5 + i] - x[5 + j]) ** 2 for i in range(5) for j in range(i)],
        None,
        -0.5,
    ),
}


def as_pyomo(bounds, objective, below, equal):
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(range(len(bounds)), bounds=lambda _, j: bounds[j]), pyo.ConstraintList()
    x = list(model.x.values())
    model.cost = pyo.Objective(expr=objective(x, pyo))
    for row in [e <= 0 for e in (below(x, pyo) if below else ())] + [e == 0 for e in (equal(x, pyo) if equal else ())]:
        model.rows.add(row)
    return model


def solvers(bounds, objective, below, equal, seed):
    def fun(x):
        return objective(x, np)

    def through_pyomo(solve):
        solve(model := as_pyomo(bounds, objective, below, equal))
        return np.array([v.value for v in model.x.values()], float)

    rows = [so.NonlinearConstraint(lambda x, g=g: g(x, np), low, 0) for g, low in ((below, -np.inf), (equal, 0)) if g]
    x0, local = (
        np.random.default_rng(seed).uniform(*np.transpose(bounds)),
        {"method": "SLSQP", "bounds": bounds, "constraints": rows},
    )
    yield "ccsolve.minimize", lambda: ccsolve.minimize(fun, bounds=bounds, constraints=rows, seed=seed, threads=1).x
    yield "ccsolve on Pyomo", lambda: through_pyomo(lambda m: ccsolve.initialize(m, "best", seed=seed, threads=1))
    yield "shgo", lambda: so.shgo(fun, bounds, constraints=rows).x
    yield "basinhopping", lambda: so.basinhopping(fun, x0, minimizer_kwargs=local, rng=seed).x
    yield "differential_evolution", lambda: so.differential_evolution(fun, bounds, constraints=rows, rng=seed).x
    if shutil.which("ipopt"):
        yield "Pyomo multistart", lambda: through_pyomo(pyo.SolverFactory("multistart").solve)


def attempt(solve):
    signal.alarm(LIMIT)
    try:
        with contextlib.suppress(Exception):
            return solve()
    finally:
        signal.alarm(0)


def too_late(*_):
    raise TimeoutError


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable()
    signal.signal(signal.SIGALRM, too_late)
    runs = {}
    for name, (bounds, objective, below, equal, best) in PROBLEMS.items():
        judge = ccsolve.load(as_pyomo(bounds, objective, below, equal))
        order = [int(variable[2:-1]) for variable in judge.variable_names]
        for solver, solve in solvers(bounds, objective, below, equal, seed=0):
            x, seconds = timed(attempt, solve)
            good = (
                x is not None
                and judge.max_violation(x[order]) <= 1e-5
                and objective(x, np) <= best + 1e-3 * (1 + abs(best))
            )
            runs.setdefault(solver, []).append((name, good, seconds))
    table = [
        (solver, sum(r[1] for r in own), shifted_mean([r[2] for r in own]), ", ".join(r[0] for r in own if not r[1]))
        for solver, own in runs.items()
    ]
    print_table(("Solver", f"Solved of {len(PROBLEMS)}", "Mean seconds", "Missed"), table)
    if not shutil.which("ipopt"):
        print("\nPyomo's multistart was left out: it needs an ipopt executable on PATH.")
