"""What a user may rely on when functions are traced."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import idioms
import numpy as np
import pytest
import scipy.optimize as so
from numpy.testing import assert_allclose
from scipy.integrate import quad

import ccsolve
from ccsolve.model.sources.tracing.trace import Tracer

QUICK = {"threads": 1, "max_launches": 3}


def test_nothing_symbolic_is_left_in_the_users_objects():
    model = idioms.Derived()
    for function in idioms.writes_to_globals, model:
        ccsolve.from_functions(bounds=[(0.2, 2)] * 6, constraints={"type": "eq", "fun": function})
    assert all(x.dtype == float for x in [idioms.BUFFER, *idioms.HISTORY, *model.log["x"]])
    assert (type(model.first), idioms.n_calls, idioms.np, idioms.exp) == (float, len(idioms.HISTORY), np, math.exp)


def test_threads_trace_at_the_same_time():
    def least(shift):
        def fun(x):
            return math.cosh(x[0] - shift) if x[0] > 0 else math.cosh(shift) - x[0]

        return ccsolve.minimize(fun, [1.0], bounds=[(-9, 9)], **QUICK)

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(least, range(1, 7)))
    assert_allclose([own.x[0] for own in found], range(1, 7), atol=1e-5)
    assert not any("could not compile" in own.message for own in found)


def test_only_the_function_that_cannot_be_traced_is_called():
    def area(x):
        return quad(math.exp, 0, x[0])[0] - x[1]

    found = ccsolve.minimize(
        lambda x: x[0] ** 2 + (x[1] - 3) ** 2, [0, 0], constraints={"type": "eq", "fun": area}, **QUICK
    )
    best = so.minimize_scalar(lambda t: t**2 + (math.exp(t) - 4) ** 2, bounds=(0, 3))
    assert found.fun == pytest.approx(best.fun, abs=1e-6)
    assert found.nfev < 30
    assert (
        f"constraint 0, and calls it instead: at {__file__}, line {area.__code__.co_firstlineno + 1}" in found.message
    )


def test_a_function_with_random_numbers_is_called():
    rng = np.random.default_rng(0)
    found = ccsolve.minimize(lambda x: (x[0] - 2) ** 2 + 1e-7 * rng.random(), [0.0], local_solver="slsqp", **QUICK)
    assert "random numbers" in found.message
    assert found.x[0] == pytest.approx(2, abs=0.05)


def test_a_difference_at_a_reported_point_hands_over_to_calls():
    def fun(x):  # the narrow step is decided on text, which a trace cannot follow
        return abs(x[0] - 2) + (5 - 4 * abs(x[0] - 2) if f"{x[0]:.0f}" == "2" else 0)

    seen = []
    found = ccsolve.minimize(fun, [90.0], bounds=[(-100, 100)], callback=seen.append, local_solver="slsqp", **QUICK)
    assert "differed" in found.message
    assert found.fun == fun(found.x) < 5
    assert all(len(x) == 1 and fun(x) < 100 for x in seen)


def test_data_that_changes_is_read_again():
    centre = np.array([1.0, 2])

    def fun(x):
        return ((x - centre) ** 2).sum()

    model = ccsolve.from_functions(fun, [0, 0])
    centre += 5
    assert_allclose(ccsolve.minimize(fun, [0, 0], **QUICK).x, [6, 7], atol=1e-5)
    assert_allclose(ccsolve.solve(model, **QUICK).x, [6, 7], atol=1e-5)


def test_every_sample_satisfies_the_function_itself():
    def inside(x):
        return 1 - x @ x if f"{x[0]:.1f}" != "0.3" else -1.0

    model = ccsolve.from_functions(bounds=[(-1, 1)] * 2, constraints={"type": "ineq", "fun": inside})
    assert min(map(inside, ccsolve.sample(model, 60, threads=1))) >= -1e-6


def test_trace_false_calls_the_function():
    assert (
        ccsolve.minimize(so.rosen, [3, 3], trace=False, **QUICK).nfev
        > 50
        > ccsolve.minimize(so.rosen, [3, 3], **QUICK).nfev
    )
    with pytest.raises(TypeError, match="trace"):
        ccsolve.minimize(so.rosen, [3, 3], trace="no")


@pytest.mark.parametrize("order", [1, np.inf])
def test_fits_with_kinks_agree_with_a_linear_program(order):
    rng = np.random.default_rng(0)
    matrix, data = rng.normal(size=(30, 4)), rng.normal(size=30)
    slack = np.eye(30) if order == 1 else np.ones((30, 1))
    costs = np.r_[np.zeros(4), np.ones(slack.shape[1])]
    best = so.linprog(costs, np.block([[matrix, -slack], [-matrix, -slack]]), np.r_[data, -data], bounds=(None, None))
    found = ccsolve.minimize(lambda x: np.linalg.norm(matrix @ x - data, order), np.zeros(4), **QUICK)
    assert (found.success, found.fun) == (True, pytest.approx(best.fun, abs=1e-6))
    assert_allclose(found.x, best.x[:4], atol=1e-5)


def test_kinks_in_rows_keep_their_multipliers_and_concave_ones_stay():
    rows = [
        so.NonlinearConstraint(lambda x: abs(x[0]) + abs(x[1]), -np.inf, 1),
        {"type": "ineq", "fun": lambda x: min(x[2], 2 * x[3]) - 1},
        {"type": "ineq", "fun": lambda x: abs(x[4]) - 2},
    ]
    found = ccsolve.minimize(
        lambda x: -3 * x[0] - x[1] + x[2] + x[3] + x[4] ** 2, np.ones(5), constraints=rows, **QUICK
    )
    assert_allclose(abs(found.x), [1, 0, 1, 0.5, 2], atol=1e-5)
    assert_allclose(found.multipliers, [-3, 1.5, 4], atol=1e-4)


def test_a_model_of_functions_is_explained_and_pickled():
    rows = so.NonlinearConstraint(lambda x: [x @ x, x.sum()], [0, 3], [1, 9])
    model = pickle.loads(pickle.dumps(ccsolve.from_functions(x0=[0, 0], constraints=rows)))
    assert model.constraints([1, 2]).tolist() == [5, 3]
    assert "constraint 0[1]" in str(ccsolve.explain(model))


def test_parameters_among_the_arguments_change_after_tracing():
    times, tracer = np.arange(3.0), Tracer(np.random.default_rng(0).random((4, 1)))
    parameters = tracer.builder.parameters([2.0])
    nodes = tracer.trace(lambda x, t, p: p[0] * np.exp(x[0] * t), (times, tracer.symbols(parameters)))
    tracer.builder.set_values([*tracer.variables, *parameters], [0.5, 7])
    assert_allclose(tracer.builder.values(nodes), 7 * np.exp(0.5 * times))
