"""The solver that needs no factorisation, the estimate that calls for it, and a search that relies on it."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from algebra import INF, Program, log, total, variables
from large_systems import heated_cube, random_rows
from numpy.testing import assert_allclose, assert_array_equal
from problems import bratu, dtoc6
from scipy.optimize import linprog

import ccsolve
from cc_core.linalg.separator import widest_separator
from cc_core.solvers import matrix_free
from cc_core.support.clock import Clock
from cc_core.support.memory import TooLarge
from ccsolve.local import newton
from ccsolve.local.fill import Fill
from ccsolve.local.matrix_free import MatrixFree
from ccsolve.local.protocol import Task

N = 9000  # variables; with fewer, a factor is within reach of any time limit


@functools.cache
def tangled(slack):
    return random_rows(N, 9000 if slack else 6000, slack)


def violation(program, x):
    """Measure it in plain Python."""
    values = program.values(x)[:-1]
    lower, _, upper = zip(*program.rows)
    return max((lower - values).max(), (values - upper).max(), (program.lower - x).max(), (x - program.upper).max())


def solve(program, **keywords):
    problem = program.compile()
    return MatrixFree(**keywords)(problem, Task(x0=problem.bounds.clip(problem.x0), bounds=problem.bounds))


@pytest.fixture
def no_factors(monkeypatch):
    monkeypatch.setattr(newton, "Ldl", lambda _: pytest.fail("a factor was allocated"))


@pytest.mark.parametrize("slack", [0, 0.05])
def test_a_search_finds_a_point_with_no_factor(slack, no_factors):
    result = ccsolve.find_feasible(tangled(slack).load(), max_launches=3, threads=1)
    assert result.feasible
    assert violation(tangled(slack), result.x) <= 1e-6


def test_an_objective_is_lowered_with_no_factor(no_factors):
    program = replace(tangled(0.05), objective=total(variables(N)), maximize=True)
    model = program.load()
    result = ccsolve.solve(model, max_launches=5, time_limit=20, threads=1)
    assert violation(program, result.x) <= 1e-6
    assert result.objective > ccsolve.find_feasible(model).objective + 500
    assert not result.optima[0].converged
    assert "too large to factorise" in result.message


def test_a_start_outside_the_domains_is_moved_with_no_factor(no_factors):
    x = variables(N)
    rows = [(-8, log(high - body), INF) for _, body, high in tangled(0.05).rows]
    assert ccsolve.find_feasible(Program(len(x), rows, None, -1.5, 1.5).load(), max_launches=3, threads=1).feasible


def test_a_triangular_system_is_still_solved_by_blocks(no_factors):
    rng, x = np.random.default_rng(0), variables(2 * N)
    rows = [(1, x[0] ** 3 + x[0], 1)]
    for i in range(1, len(x)):
        earlier = [1.2 * rng.normal() * x[j] for j in rng.integers(i, size=3).tolist()]
        rows.append((1, total([x[i] ** 3, x[i], *earlier]), 1))
    model = Program(len(x), rows, x0=np.zeros(len(x))).load()
    result = ccsolve.find_feasible(model, max_launches=2, time_limit=20, threads=1)
    assert result.feasible
    assert "too large to factorise" in result.message


@pytest.mark.parametrize("wind", [0, 5])
def test_a_field_takes_few_products(wind):
    program = heated_cube(12, wind)
    problem = program.compile()
    solver = matrix_free.MatrixFree(problem.evaluator, problem.bounds, problem.row_bounds, Clock())
    x, is_feasible = solver.solve(problem.x0, 1e-8, 100)
    assert is_feasible
    assert violation(program, x) <= 2e-8
    assert solver.n_products < 200  # least squares alone take over 500


def test_a_fine_mesh_takes_few_products_and_the_same_bits_on_two_threads():
    program = bratu(182)  # just enough rows for two threads
    problem = program.compile()
    points = []
    for threads in 1, 2:
        solver = matrix_free.MatrixFree(problem.evaluator, problem.bounds, problem.row_bounds, Clock(), threads)
        points.append(solver.solve(problem.x0, 1e-6, 100)[0])
        assert solver.n_products < 120  # an incomplete LU alone takes over 250
    assert_array_equal(*points)
    assert violation(program, points[0]) <= 1e-6


def test_fixed_variables_stay():
    program = random_rows(300, 100, 0)
    lower, upper = np.full((2, 300), [[-1.5], [1.5]])
    lower[::10] = upper[::10] = 0.125
    program = replace(program, lower=lower, upper=upper)
    assert violation(program, solve(program).x) <= 1e-6


def test_objects_at_one_place_are_parted():
    x, y = variables(2)
    program = Program(2, [(1, (x - y) ** 2, INF)], None, 0, 3)
    assert violation(program, solve(program).x) <= 1e-6


def test_contradicting_equations_end_at_their_least_squares():
    x, y = variables(2)
    found = solve(Program(2, [(1, x, 1), (3, x, 3), (5, y, 5)]))
    assert found.exhausted
    assert_allclose(found.x, [2, 5], atol=1e-3)


def test_descent_approaches_the_optimum_of_a_linear_program():
    rng, x = np.random.default_rng(1), variables(30)
    matrix, costs = rng.normal(size=(40, 30)), rng.normal(size=30)
    rows = [(-INF, total(a * v for a, v in zip(row, x)), 1) for row in matrix.tolist()]
    program = Program(30, rows, total(c * v for c, v in zip(costs.tolist(), x)), -1, 1, x0=np.zeros(30))
    for descent in np.repeat([0.1, 0.01, 0.001], 8):
        if costs @ (found := solve(program, descent=descent)).x < costs @ program.x0 and not found.exhausted:
            program.x0 = found.x
    assert costs @ program.x0 == pytest.approx(linprog(costs, matrix, np.ones(40), bounds=(-1, 1)).fun, rel=0.01)


def test_threads_give_the_same_bits():
    rng, n = np.random.default_rng(0), 66_000  # enough for four threads
    others, targets = rng.integers(1, n, n // 2).tolist(), rng.normal(size=n // 2).tolist()
    x = variables(n)
    rows = [(t, x[j] + x[(j + k) % n], t + j % 2) for j, (k, t) in enumerate(zip(others, targets))]
    problem = Program(n, rows).compile()
    one, four = (MatrixFree()(problem, Task(x0=problem.x0, bounds=problem.bounds, threads=k)) for k in (1, 4))
    assert not one.exhausted
    assert_array_equal(one.x, four.x)


def test_a_stopped_clock_returns_the_start():
    problem = random_rows(50, 20, 0).compile()
    assert not MatrixFree()(problem, Task(x0=problem.x0, bounds=problem.bounds, clock=Clock(0))).x.any()


def test_the_separator_of_a_chain_and_of_a_cube():
    chain = np.arange(0, 199, 2, dtype=np.int32), (np.arange(1, 199, dtype=np.int32) // 2)
    assert widest_separator(*chain, 100) == 1
    assert 100 <= widest_separator(*heated_cube(10).compile().pattern, 1000) <= 200  # two planes of cells


def test_a_sparse_factor_is_not_costly():
    assert not Fill(dtoc6(2000).compile(), True, 0.01, Clock()).may_be_costly


def test_reach_depends_on_the_time_limit():
    problem = tangled(0.05).compile()
    assert Fill(problem, False, 1, Clock()).is_out_of_reach
    assert not Fill(problem, False, math.inf, Clock()).is_out_of_reach
    assert Fill(problem, False, 1, Clock()).is_out_of_reach  # now from the finished ordering


def test_an_ordering_gives_up_only_beyond_its_limit():
    model = random_rows(500, 500, 0)
    flops = newton.analysed(model.compile(), Clock(), False).flops
    assert newton.analysed(model.compile(), Clock(), False, flops).flops == flops
    with pytest.raises(TooLarge):
        newton.analysed(model.compile(), Clock(), False, flops / 3)
