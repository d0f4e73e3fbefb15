"""`least_squares` against SciPy's, and sums of squares in the objectives of other front ends."""

import numpy as np
import pytest
import scipy.optimize
from algebra import Program, exp, total, variables
from numpy.testing import assert_allclose

import ccsolve
from cc_core.expression.squares import linear_variables, shapes_of_objective
from ccsolve.model.sources.load import load_problem

TIMES = np.linspace(0, 4, 40)
VALUES = 2.5 * np.exp(-1.3 * TIMES) + 0.5 + 0.03 * np.random.default_rng(0).standard_cauchy(40)
AXIS = np.linspace(6500, 6600, 80)
LINE = 5 * np.exp(-(((AXIS - 6563) / 3) ** 2))


def misfit(p, t, y, offset=0.0):
    return p[0] * np.exp(-p[1] * t) + p[2] + offset - y


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def fair(z):
    return np.array([3 * (1 + z) ** (1 / 3) - 3, (1 + z) ** (-2 / 3), -2 / 3 * (1 + z) ** (-5 / 3)])


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize(
    "options",
    [{}, {"kwargs": {"offset": 1}}, {"bounds": (0, [9, 1.05, 9])}, {"loss": "cauchy", "f_scale": 0.1}, {"loss": fair}],
)
def test_the_result_is_scipys(options, trace):
    theirs = scipy.optimize.least_squares(misfit, [1, 1, 1], args=(TIMES, VALUES), ftol=1e-15, gtol=1e-14, **options)
    ours = ccsolve.least_squares(misfit, [1, 1, 1], args=(TIMES, VALUES), trace=trace, **options)
    assert ours.keys() == theirs.keys()
    for name in "x", "cost", "fun", "jac", "grad", "optimality", "active_mask", "success":
        assert_allclose(ours[name], theirs[name], rtol=1e-4, atol=1e-5, err_msg=name)


def test_residuals_of_different_shapes_keep_their_order():
    def mixed(p):
        return np.concatenate([[p[0] - 2], misfit(p, TIMES, VALUES), [p[1] * p[2] - 1, 3.0]])

    theirs, ours = scipy.optimize.least_squares(mixed, [1, 1, 1], ftol=1e-15), ccsolve.least_squares(mixed, [1, 1, 1])
    assert_allclose(ours.jac, theirs.jac, atol=1e-5)


@pytest.mark.parametrize("trace", [True, False])
def test_square_and_underdetermined_systems(trace):
    assert_allclose(ccsolve.least_squares(rosenbrock, [-1.2, 1], trace=trace).x, [1, 1])
    assert abs(ccsolve.least_squares(lambda x: x @ x - 4, [1, 2, 3], trace=trace).fun) < 1e-12
    held = ccsolve.least_squares(rosenbrock, [2, 2], bounds=([-np.inf, 1.5], np.inf), trace=trace)
    assert_allclose(held.x, [1.22437075, 1.5])
    assert held.active_mask.tolist() == [0, -1]


def test_a_local_minimum_is_left_for_a_better_one():
    def freudenstein_roth(x):
        return [x[0] - 13 + ((5 - x[1]) * x[1] - 2) * x[1], x[0] - 29 + ((x[1] + 1) * x[1] - 14) * x[1]]

    assert scipy.optimize.least_squares(freudenstein_roth, [0.5, -2]).cost > 20
    assert_allclose(ccsolve.least_squares(freudenstein_roth, [0.5, -2]).x, [5, 4])


def test_a_callback_can_stop_the_search():
    def stop(intermediate_result):
        assert_allclose(intermediate_result.cost, intermediate_result.fun @ intermediate_result.fun / 2)
        raise StopIteration

    found = ccsolve.least_squares(misfit, [1, 1, 1], args=(TIMES, VALUES), callback=stop)
    assert (found.status, found.success) == (-2, False)


def test_a_sparse_problem_goes_to_scipy():
    found = ccsolve.least_squares(lambda x: x**3 - 8, np.ones(300), jac_sparsity=np.eye(300))
    assert_allclose(found.x, 2)


@pytest.mark.parametrize(
    "change",
    [
        {"x0": [[1, 1]]},
        {"x0": [1j, 1]},
        {"fun": lambda x: np.outer(x, x)},
        {"fun": lambda x: x * np.nan},
        {"fun": lambda x: x[0], "method": "lm"},
        {"jac": lambda x: np.ones((3, 2))},
        {"bounds": (0, 1, 2)},
        {"bounds": (0, 9), "method": "lm"},
        {"loss": "huber", "method": "lm"},
        {"loss": lambda z: np.array([z] * 4)},
        {"max_nfev": 0},
        {"verbose": 3},
    ],
)
def test_bad_input_is_a_value_error_as_in_scipy(change):
    for solver in scipy.optimize.least_squares, ccsolve.least_squares:
        with pytest.raises(ValueError):
            solver(**{"fun": rosenbrock, "x0": [2, 2]} | change)


def shapes(cost, maximize=False):
    problem = load_problem(Program(3, [], cost, maximize=maximize).load())
    return shapes_of_objective(problem.functions, problem.sense)


def test_only_sums_of_squares_are_taken_for_them():
    a, k, c = variables(3)
    squares = total((1 + t) * (a * exp(-k * t) + c - t * t) ** 2 for t in range(2, 9))
    (shape,) = shapes(squares / 2 + 7)
    assert_allclose(shape.weights**2, np.arange(3, 10) / 2)
    assert linear_variables([shape], 3).tolist() == [True, False, True]
    assert shapes(-squares, maximize=True)
    assert not any(
        [shapes(squares, maximize=True), shapes(squares + a), shapes(squares - c**2), shapes(squares + a * c)]
    )


def through_pyomo():
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.p = p = pyo.Var(range(3), initialize=1)
    model.cost = pyo.Objective(
        expr=sum((y - p[0] * pyo.exp(-(((x - p[1]) / p[2]) ** 2))) ** 2 for x, y in zip(AXIS, LINE))
    )
    return model


def through_casadi():
    casadi = pytest.importorskip("casadi")
    p = casadi.SX.sym("p", 3)
    return ccsolve.load({"x": p, "f": casadi.sumsqr(p[0] * casadi.exp(-(((AXIS - p[1]) / p[2]) ** 2)) - LINE)})


def through_numpy():
    return ccsolve.from_functions(
        lambda p: np.mean((p[0] * np.exp(-(((AXIS - p[1]) / p[2]) ** 2)) - LINE) ** 2), [1, 1, 1]
    )


@pytest.mark.parametrize("make", [through_pyomo, through_casadi, through_numpy])
def test_the_search_fits_an_objective_from_any_front_end(make):
    found = ccsolve.solve(make(), max_launches=5, threads=1)
    assert_allclose(np.sort(abs(found.x)), [3, 5, 6563], rtol=1e-8)
