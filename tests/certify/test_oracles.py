"""Seeded models whose answers SciPy's `linprog` knows, through every entry point.

CCSOLVE_TEST_MODELS sets how many each test draws, for a long run. The executable gets one in fifty.
"""

import math
import os
import subprocess
from dataclasses import dataclass

import algebra
import numpy as np
import pyomo.environ as pyo
import pytest
from algebra import INF, Program, variables
from cases import hidden
from scipy.optimize import LinearConstraint, linprog

import ccsolve
import ccsolve.pyomo  # registers the solver that runs in this process
from cc_core.support.clock import Clock
from ccsolve.certify.accuracy import Polisher
from ccsolve.certify.optimum import certify_optimum
from ccsolve.interfaces.ampl import result_code
from ccsolve.model.model import problem_of
from ccsolve.model.point import judge

N_MODELS = int(os.environ.get("CCSOLVE_TEST_MODELS", 8))
CHEAP = {"threads": 1, "launch_time_limit": 0.05}  # on an unbounded model a solver would take all its iterations
ENTRIES = ["file", "pyomo", "minimize", "opaque", "executable"]


@dataclass
class Drawn:
    """Minimise `cost @ x`, plus the sum or the largest of `abs(design @ x - data)`, subject to linear rows."""

    cost: np.ndarray
    matrix: np.ndarray
    row_bounds: np.ndarray  # a pair for each row
    bounds: np.ndarray  # and for each variable
    start: np.ndarray
    design: np.ndarray
    data: np.ndarray
    is_minimax: bool = False

    def least_cost(self):
        """Solve the linear program with a variable above each misfit, or one above all. Unbounded gives -inf."""
        above = np.ones((len(self.data), 1)) if self.is_minimax else np.eye(len(self.data))
        rows = np.c_[self.matrix, np.zeros((len(self.matrix), above.shape[1]))]
        left = np.r_[rows, -rows, np.c_[self.design, -above], np.c_[-self.design, -above]]
        right = np.r_[self.row_bounds[:, 1], -self.row_bounds[:, 0], self.data, -self.data]
        cost, bounds = np.r_[self.cost, np.ones(above.shape[1])], [*self.bounds, *[(0, INF)] * above.shape[1]]
        found = linprog(cost, left[right < INF], right[right < INF], bounds=bounds, options={"presolve": False})
        assert found.status in (0, 3), "every model has a feasible point"
        return found.fun if found.status == 0 else -INF

    def formulas(self, x, size, largest):
        """Write the objective and the rows in a modelling language's variables."""

        def times(row):
            return sum(a * v for a, v in zip(row.tolist(), x))

        misfits = [size(times(row) - value) for row, value in zip(self.design, self.data.tolist())]
        rows = [(low, times(row), high) for row, (low, high) in zip(self.matrix, self.row_bounds.tolist())]
        return times(self.cost) + (largest(misfits) if self.is_minimax else sum(misfits)), rows

    def written(self, folder):
        x = variables(len(self.cost))
        goal, rows = self.formulas(x, lambda a: algebra.Expr(15, a), lambda terms: algebra.Expr(12, *terms))
        return Program(len(x), rows, goal, *self.bounds.T, x0=self.start).write(folder / "model.nl")

    def objective(self, x):
        misfits = np.abs(self.design @ x - self.data)
        return self.cost @ x + (np.max(misfits) if self.is_minimax else np.sum(misfits))


def through_file(drawn, launches, folder):
    """Each entry point gives whether it claims an optimum, whether it claims unboundedness, and its point."""
    result = ccsolve.solve(drawn.written(folder), max_launches=launches, **CHEAP)
    return result_code(result) == 0, result.status == "unbounded", result.x


def through_executable(drawn, launches, folder):
    words = ["ccsolve", drawn.written(folder), "-AMPL", f"max_launches={launches}"]
    words += [f"{name}={value}" for name, value in CHEAP.items()]
    subprocess.run(words, check=True, capture_output=True, timeout=120)
    *lines, last = (folder / "model.sol").read_text().partition("\nsuffix")[0].splitlines()
    code = int(last.split()[-1])
    return code == 0, code == 300, np.array(lines[-len(drawn.cost) :], float)


def through_pyomo(drawn, launches, folder):
    def largest(terms):  # Pyomo has no max
        if len(terms) == 1:
            return terms[0]
        first, second = largest(terms[::2]), largest(terms[1::2])
        return (first + second + abs(first - second)) / 2

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(drawn.cost)), bounds=lambda _, j: tuple(drawn.bounds[j].tolist()))
    model.x.set_values(dict(enumerate(drawn.start.tolist())))
    goal, rows = drawn.formulas(list(model.x.values()), abs, largest)
    model.goal = pyo.Objective(expr=goal)
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i])
    options = {"max_launches": launches, **CHEAP}
    found = pyo.SolverFactory("ccsolve").solve(model, options=options)
    is_unbounded = found.solver.termination_condition == pyo.TerminationCondition.unbounded
    return pyo.check_optimal_termination(found), is_unbounded, np.array([v.value for v in model.x.values()])


def through_minimize(drawn, launches, folder, hide=lambda x: x):
    rows = [LinearConstraint(drawn.matrix, *drawn.row_bounds.T)] if len(drawn.matrix) else []
    found = ccsolve.minimize(
        lambda x: drawn.objective(hide(x)),
        drawn.start,
        bounds=drawn.bounds.tolist(),
        constraints=rows,
        max_launches=launches,
        **CHEAP,
    )
    return found.success, found.status == 2, found.x


def through_opaque(drawn, launches, folder):
    return through_minimize(drawn, launches, folder, hidden)


def around(rng, values, shares):
    """Draw bounds that the values meet: none, lower, upper, both or equal ones, in those shares."""
    kinds = np.array([[-INF, INF], [-1, INF], [-INF, 1], [-1, 1], [0, 0]])[rng.choice(5, len(values), p=shares)]
    return values[:, None] + kinds * rng.uniform(0.1, 2, (len(values), 2))


def linear_program(rng):
    n = int(rng.integers(2, 9))
    point, m = rng.normal(size=n), int(rng.integers(1, n + 2))
    matrix = rng.normal(size=(m, n)).round(1) * ((rng.random((m, n)) < 0.8) | np.eye(m, n, dtype=bool))
    matrix = matrix[matrix.any(axis=1)]
    row_bounds = around(rng, matrix @ point, [0, 0.3, 0.3, 0.1, 0.3])
    bounds = around(rng, point, [0.1, 0.6, 0.1, 0.2, 0])
    units = 10 ** rng.uniform(-2, 2, n) if rng.random() < 0.3 else np.ones(n)
    cost, bounds = rng.normal(size=n) / units, bounds * units[:, None]
    return Drawn(cost, matrix / units, row_bounds, bounds, np.clip(0, *bounds.T), np.zeros((0, n)), np.zeros(0))


def fit(rng):
    n = int(rng.integers(1, 7))
    count = int(rng.integers(n + 1, 5 * n + 2))
    design = np.vander(np.linspace(0, 1, count), n) if rng.random() < 0.4 else rng.normal(size=(count, n))
    point, matrix = rng.normal(size=n), rng.normal(size=(rng.choice([0, 0, 1, 2]), n))
    data = (design @ rng.normal(size=n) + rng.normal(size=count) * 10 ** rng.uniform(-2, 0)) * 10 ** rng.uniform(-1, 1)
    row_bounds = around(rng, matrix @ point, [0, 0.4, 0.4, 0, 0.2])
    bounds = around(rng, point, [0.7, 0.1, 0.1, 0.1, 0])
    return Drawn(np.zeros(n), matrix, row_bounds, bounds, np.clip(0, *bounds.T), design, data, rng.random() < 0.5)


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("draw", [linear_program, fit])
def test_no_verdict_is_untrue(draw, entry, tmp_path):
    n_models = math.ceil(N_MODELS / 50) if entry == "executable" else N_MODELS
    untrue, n_bounded, n_certified = [], 0, 0
    for seed in range(n_models):
        drawn = draw(np.random.default_rng([seed, ENTRIES.index(entry)]))
        least = drawn.least_cost()
        is_optimum, is_unbounded, x = globals()[f"through_{entry}"](drawn, 1 + seed % 3, tmp_path)
        is_wrong = is_optimum and drawn.objective(x) != pytest.approx(least, rel=1e-4, abs=1e-5)
        if is_wrong or (is_unbounded and least > -INF):
            untrue.append(seed)
        n_bounded += least > -INF
        n_certified += is_optimum
    print(f"{n_certified} certified of {n_bounded} bounded, among {n_models}")
    assert untrue == []
    assert n_certified >= int(0.8 * n_bounded)  # doubt is no way out


def test_the_certifier_leaves_a_ridge_beside_a_slack_row():
    """Its estimated multipliers make a row's slack look like a barrier's, which must not excuse a real descent."""
    drawn = fit(np.random.default_rng([1593, ENTRIES.index("opaque")]))
    on_the_ridge = np.array([-0.11162510451747924, -1.204461664304571, -2.44062451673611, -1.3169433706319966])
    rows = [LinearConstraint(drawn.matrix, *drawn.row_bounds.T)]
    model = ccsolve.from_functions(
        lambda x: drawn.objective(hidden(x)), drawn.start, bounds=drawn.bounds.tolist(), constraints=rows
    )
    problem = problem_of(model)
    polisher = Polisher(problem, problem.bounds, 1e-6, Clock())
    verdict = certify_optimum(polisher, judge(problem, on_the_ridge, 1e-6), None)
    assert drawn.objective(on_the_ridge) > 1.001 * drawn.least_cost()
    assert verdict.is_optimum and verdict.point.cost == pytest.approx(drawn.least_cost(), rel=1e-6)
