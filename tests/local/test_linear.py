import highspy
import numpy as np
import pytest
from algebra import INF, Program, total, variables
from problems import haverly, hs071
from scipy.optimize import linprog
from scipy.sparse import csr_array

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from ccsolve.local.protocol import Task
from ccsolve.local.successive import SuccessiveLinear, is_bilinear
from ccsolve.support.highs import Highs


def test_highs_solves_in_any_units_and_leaves_the_hosts_own_usable():
    rng, host = np.random.default_rng(0), highspy.Highs()
    host.setOptionValue("output_flag", False)
    host.setOptionValue("threads", 2)
    host.addVar(0, 1)
    assert host.run() == highspy.HighsStatus.kOk
    matrix, cost, units = rng.random((5, 8)), -rng.random(8), 10.0 ** rng.integers(-9, 9, 8)
    highs, rows = Highs(Clock()), Bounds(np.full(5, -INF), np.full(5, 1e-9))
    highs.load(1e-12 * cost / units, csr_array(1e-9 * matrix / units), rows, Bounds(np.zeros(8), units), units)
    assert highs.relax(Clock()) / units == pytest.approx(linprog(cost, matrix, np.ones(5), bounds=(0, 1)).x)
    assert host.run() == highspy.HighsStatus.kOk


def packing_program(m, n):
    rng = np.random.default_rng(2)
    return -rng.random(n), rng.random((m, n)), Bounds(np.full(m, -INF), np.ones(m)), Bounds(np.zeros(n), np.ones(n))


def test_duals_are_in_the_callers_units():
    cost, matrix, rows, bounds = packing_program(5, 8)
    highs = Highs(Clock())
    highs.load(1e-3 * cost, csr_array(1e-2 * matrix), Bounds(rows.lower, 1e-2 * rows.upper), bounds, np.full(8, 0.25))
    highs.relax(Clock())
    expected = linprog(1e-3 * cost, 1e-2 * matrix, 1e-2 * rows.upper, bounds=(0, 1))
    of_columns, of_rows = highs.duals()
    assert of_columns == pytest.approx(expected.lower.marginals + expected.upper.marginals, abs=1e-10)
    assert of_rows == pytest.approx(expected.ineqlin.marginals, abs=1e-10)


def test_a_program_that_outlasts_its_first_slice_is_still_solved(monkeypatch):
    monkeypatch.setattr("ccsolve.support.highs._SLICE", 0.0)
    cost, matrix, rows, bounds = packing_program(150, 200)
    highs = Highs(Clock(30))
    highs.load(cost, csr_array(matrix), rows, bounds)
    assert cost @ highs.relax(highs.clock) == pytest.approx(linprog(cost, matrix, rows.upper, bounds=(0, 1)).fun)


def test_rising_prices_open_a_pool_that_starts_unused():
    problem = haverly().compile()
    assert (is_bilinear(problem), is_bilinear(hs071().compile())) == (True, False)
    task = Task(x0=np.array([0, 0, 0, 0, 0, 0, 2.0]), bounds=problem.bounds)
    ends = [SuccessiveLinear(seed=seed, price=0.05, growth=1.5)(problem, task).x for seed in range(6)]
    violations, costs = np.array([problem.violation_and_objective(x) for x in ends]).T
    assert violations.max() <= 1e-6
    assert costs.min() == pytest.approx(-400)


def test_long_rows_that_wait_still_hold():
    rng, (*x, y, w) = np.random.default_rng(1), variables(22)
    matrix, cost = rng.random((60, 20)), -rng.random(20)
    rows = [(-INF, total(float(a) * v for a, v in zip(row, x)), 1) for row in matrix]
    problem = Program(22, [*rows, (0, w - y * x[0], 0)], total(float(c) * v for c, v in zip(cost, x)), 0, 1).compile()
    found = SuccessiveLinear(seed=0, price=1, growth=2)(problem, Task(x0=np.zeros(22), bounds=problem.bounds))
    expected = linprog(cost, matrix, np.ones(60), bounds=(0, 1)).fun
    assert problem.violation_and_objective(found.x) == pytest.approx((0, expected), abs=1e-7)
