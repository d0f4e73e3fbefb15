import inspect
import math
import os
import re
import signal
import types

import numpy as np
import pytest
import scipy.optimize as so
from numpy.testing import assert_allclose
from problems import HS071_DUALS, HS071_OPTIMUM, hs071
from scipy.sparse import csr_array, diags_array

import ccsolve
from ccsolve.methods import METHODS
from ccsolve.model.sources.scipy import from_scipy
from ccsolve.parallel import dispatch

GAPS = np.array([[-1.0, 1, 0], [0, -1, 1]])


@pytest.mark.parametrize(
    "constraints",
    [
        so.LinearConstraint(GAPS, 0.1),
        [so.LinearConstraint(csr_array(GAPS), 0.1, np.inf)],
        so.NonlinearConstraint(np.diff, 0.1, np.inf),
        so.NonlinearConstraint(np.diff, [0.1, 0.1], np.inf, jac=lambda x: csr_array(GAPS)),
        so.NonlinearConstraint(np.diff, 0.1, np.inf, finite_diff_jac_sparsity=GAPS),
        {"type": "ineq", "fun": lambda x: np.diff(x) - 0.1, "jac": lambda x: GAPS},
        tuple({"type": "ineq", "fun": lambda x, i: x[i + 1] - x[i] - 0.1, "args": (i,)} for i in range(2)),
    ],
)
def test_ordered_rosenbrock_reaches_slsqps_value(constraints):
    good = so.minimize(
        so.rosen,
        [1, 1.1, 1.2],
        method="SLSQP",
        bounds=[(0, 20)] * 3,
        constraints=so.LinearConstraint(GAPS, 0.1),
        tol=1e-12,
    )
    found = ccsolve.minimize(so.rosen, bounds=[(0, 20)] * 3, constraints=constraints, max_launches=12)
    assert isinstance(found, so.OptimizeResult)
    assert (found.success, found.maxcv <= 1e-6, found.nfev > 0, found.fun) == (
        True,
        True,
        True,
        pytest.approx(good.fun, abs=1e-6),
    )


@pytest.mark.parametrize("method", METHODS)
def test_as_scipys_method(method):
    def fun(x, shift):
        return (x[0] ** 2 - 1) ** 2 + shift * x[0], np.array([4 * x[0] * (x[0] ** 2 - 1) + shift])

    seen = []
    options = {"method": method, "maxiter": 25}
    found = so.minimize(
        fun,
        [1],
        (0.3,),
        ccsolve.minimize,
        jac=True,
        bounds=so.Bounds(-3, 3),
        callback=seen.append,
        options=options,
        tol=1e-8,
    )
    assert found.x[0] == pytest.approx(np.roots([4, 0, -4, 0.3]).min(), abs=1e-5)
    assert_allclose(seen[-1], found.x, atol=1e-4)


def test_jac_args_and_a_callback_that_stops():
    def stop(intermediate_result):
        if intermediate_result.fun < 1e-8:
            raise StopIteration

    found = ccsolve.minimize(lambda x, a: ((x - a) @ (x - a), 2 * (x - a)), np.zeros(2), True, args=3, callback=stop)
    assert_allclose(found.x, 3)
    assert "callback" in found.message


def test_integrality():
    found = ccsolve.minimize(
        lambda x: (x[0] - 2.6) ** 2 + (x[1] - x[0] / 4) ** 2,
        bounds=[(0, 9), (None, None)],
        integrality=[1, 0],
        constraints={"type": "ineq", "fun": lambda x: 8 - x[0] ** 2},
    )
    assert_allclose(found.x, [2, 0.5], atol=1e-5)


def test_nan_means_undefined_and_bounds_are_respected():
    def fun(x):
        assert -50 <= x[0] <= 9
        return x[0] - 2 * np.sqrt(x[0] - 5)

    assert ccsolve.minimize(fun, [-20], bounds=[(-50, 9)]).x[0] == pytest.approx(6, abs=1e-4)
    assert not ccsolve.minimize(lambda x: math.nan, [0], max_launches=3).success


@pytest.mark.parametrize("solver", [None, "ipopt"])
def test_lambdas_reach_workers_and_exceptions_come_back(monkeypatch, solver):
    monkeypatch.setattr(dispatch, "_WORTH_A_WORKER", -1)
    monkeypatch.setattr(dispatch, "_BEFORE_WORKERS", -1)
    here, keywords = os.getpid(), {"threads": 2, "max_launches": 6, "local_solver": solver, "trace": False}
    assert ccsolve.minimize(lambda x: (x[0] - 2) ** 2, [0], **keywords).x[0] == pytest.approx(2)
    with pytest.raises(KeyError, match="elsewhere"):
        ccsolve.minimize(lambda x: x[0] ** 2 if os.getpid() == here else {}["elsewhere"], [1], **keywords)


def test_a_function_that_cannot_be_pickled_stays_here(monkeypatch):
    monkeypatch.setattr(dispatch, "_WORTH_A_WORKER", -1)
    monkeypatch.setattr(dispatch, "_BEFORE_WORKERS", -1)
    counter = (k for k in range(10**9))
    assert ccsolve.minimize(lambda x: (x[0] - 2) ** 2 + 0 * next(counter), [0], threads=2, max_launches=6).x[
        0
    ] == pytest.approx(2)


@pytest.mark.parametrize("method", METHODS)
def test_an_exception_in_a_constraint_reaches_the_user(method):
    calls = iter(range(30))
    with pytest.raises(IndexError):
        rows = {"type": "eq", "fun": lambda x: [x @ x - 1][next(calls, 99) // 99]}
        ccsolve.minimize(sum, bounds=[(-9, 9)] * 2, constraints=rows, method=method, threads=1, trace=False)


def test_sparsity_saves_evaluations():
    n, calls = 200, []
    band = diags_array([1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    rows = so.NonlinearConstraint(
        lambda x: calls.append(0) or x[:-1] * np.sin(x[1:]), 0, 0, finite_diff_jac_sparsity=band
    )
    model, x = from_scipy(sum, np.ones(n), None, [(0, 1)] * n, rows, (), None), np.linspace(0, 1, n)
    calls.clear()
    expected = diags_array([np.sin(x[1:]), x[:-1] * np.cos(x[1:])], offsets=[0, 1], shape=(n - 1, n))
    assert_allclose(model.jacobian(x).toarray(), expected.toarray(), atol=1e-7)
    assert len(calls) == 5  # at x, and twice for each of two colours


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({}, "give x0 or bounds"),
        ({"bounds": [(0, math.nan)]}, "NaN"),
        ({"x0": [1, 2], "bounds": [(0, 1)] * 3}, "one number or 2"),
        ({"x0": [math.nan]}, "start point is nan"),
        ({"x0": [1], "constraints": {"type": "le", "fun": sum}}, "'eq' or 'ineq'"),
        ({"x0": [1], "constraints": so.LinearConstraint([[1, 2]], 0)}, "1 columns"),
        ({"x0": [1, 2], "jac": lambda x: [1, 2, 3]}, "jac must return 2 numbers"),
        ({"x0": [1, 2], "fun": lambda x: None}, "fun must return one number"),
        ({"x0": [1], "jac": "exact"}, "jac must be callable"),
        ({"x0": [1], "integrality": 2}, "integrality"),
    ],
)
def test_bad_input_is_named(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        ccsolve.minimize(**{"fun": sum} | keywords)


@pytest.mark.parametrize(
    "methods", [("gradient", "jacobian", "hessian"), ("gradient", "jacobian", "jacobianstructure"), ()]
)
def test_a_cyipopt_problem_object(methods):
    exact, order = hs071().load(), slice(None, None, -1 if "jacobianstructure" in methods else 1)
    available = {
        "objective": exact.objective,
        "constraints": exact.constraints,
        "gradient": exact.gradient,
        "jacobian": lambda x: exact.jacobian(x).data[order],
        "jacobianstructure": lambda: np.indices((2, 4)).reshape(2, -1)[:, order],
        "hessian": lambda *arguments: exact.hessian(*arguments).toarray()[np.tril_indices(4)],
    }
    problem = type(
        "Hs071", (), {name: staticmethod(available[name]) for name in ("objective", "constraints", *methods)}
    )()
    result = ccsolve.solve(ccsolve.from_cyipopt(4, 2, problem, [1] * 4, [5] * 4, [25, 40], [2e19, 40]), max_launches=15)
    assert_allclose([result.objective, *result.multipliers], [HS071_OPTIMUM, *HS071_DUALS], atol=1e-4)


@pytest.mark.parametrize("form", [np.array, csr_array, np.ndarray.tolist])
def test_a_transposed_jacobian_is_refused(form):
    matrix = np.array([[1.0, 2, 3], [4, 0, 6]])
    rows = so.NonlinearConstraint(lambda x: matrix @ x, 1, 1, jac=lambda _: form(matrix.T))
    with pytest.raises(ccsolve.ModelError, match=r"shape \(2, 3\)"):
        ccsolve.minimize(np.sum, np.zeros(3), constraints=rows)


def test_one_nan_stands_for_a_whole_vector():
    rows = so.NonlinearConstraint(lambda x: np.nan if x[0] < 2 else np.array([x[0] - 3, x[1]]), [0, 0], [0, 0])
    assert_allclose(ccsolve.minimize(np.sum, bounds=[(0, 5)] * 2, constraints=rows).x, [3, 0], atol=1e-5)


def test_with_jac_true_one_call_serves_both():
    calls = []
    model = ccsolve.Model(from_scipy(lambda x: calls.append(x) or (x @ x, 2 * x), [1, 2], True, None, (), (), None))
    assert (model.objective([1, 2]), model.gradient([1, 2]).tolist(), model.objective([3, 0])) == (5, [2, 4], 9)
    assert len(calls) == 2
    with pytest.raises(ccsolve.ModelError, match="jac=True"):
        ccsolve.minimize(np.sum, [1.0], jac=True)


def test_scipys_tolerances_never_loosen_feasibility():
    impossible = {"type": "eq", "fun": lambda x: x[0] ** 2 + 0.005}
    with pytest.warns(so.OptimizeWarning, match="ftol"):
        options = {"ftol": 1, "maxiter": 9, "trace": False}
        found = ccsolve.minimize(np.sum, [1.0], constraints=impossible, tol=1e-2, options=options)
    assert (found.success, found.nit) == (False, 9)


def test_cyipopt_constraints_need_bounds():
    with pytest.raises(ccsolve.ModelError, match="cl, cu"):
        ccsolve.from_cyipopt(2, 1, types.SimpleNamespace(objective=np.sum, constraints=np.diff))


def test_resuming_python_functions_from_a_saved_result(tmp_path):
    own, other = (from_scipy(function, [3.0, 3], None, None, (), (), None) for function in (so.rosen, np.prod))
    ccsolve.solve(own, max_launches=2).save(path := tmp_path / "result.json")
    with pytest.raises(ValueError, match="another model"):
        ccsolve.solve(other, checkpoint=path, resume=True)
    assert ccsolve.solve(own, checkpoint=path, resume=True, max_launches=0).objective < 1e-8


def as_method(fun=so.rosen, **keywords):
    return so.minimize(fun, np.array([3.0, -2]), method=ccsolve.minimize, **keywords)


def halt(intermediate_result):
    raise StopIteration


@pytest.mark.parametrize("callback", [halt, lambda x: True, lambda x, state: np.isfinite(state.fun)])
def test_a_stop_by_the_callback_ends_as_in_scipy(callback):
    found, scipys = as_method(callback=callback), so.minimize(so.rosen, [3, -2], callback=halt)
    assert (found.success, found.status) == (scipys.success, scipys.status)


def test_the_callback_of_trust_constr_and_the_fields_of_the_result():
    seen = []
    found = as_method(
        jac=so.rosen_der, callback=lambda x, state: seen.append((so.rosen(x), state)), options={"maxiter": 5}
    )
    assert seen and all((state.fun, state.constr_violation) == (value, 0) for value, state in seen)
    assert (found.jac.tolist(), found.njev > 0) == (so.rosen_der(found.x).tolist(), True)


def test_ctrl_c_keeps_the_best_point_and_is_no_success():
    def press(intermediate_result):
        if intermediate_result.fun < 1e-8:
            signal.raise_signal(signal.SIGINT)

    found = as_method(callback=press, options={"time_limit": 600})
    assert (found.success, found.status, "interrupted" in found.message, found.fun < 1e-8) == (False, 4, True, True)


def test_every_option_that_scipy_documents_is_taken():
    from scipy.optimize._minimize import MINIMIZE_METHODS

    pages = [so.show_options("minimize", method, disp=False).partition("Options\n")[2] for method in MINIMIZE_METHODS]
    pages = [re.split(r"\n\w+\n-{4,}", page)[0] for page in pages]  # up to the next section
    names = {name for page in pages for name in re.findall(r"^(\w+) ?: ", page, re.MULTILINE)}
    names -= set(inspect.signature(so.minimize).parameters)  # one page lists those too
    assert {"ftol", "initial_tr_radius", "workers", "maxCGit"} < names
    with pytest.warns(so.OptimizeWarning, match="initial_tr_radius"):
        found = as_method(options=dict.fromkeys(names, 1) | {"maxiter": math.inf, "disp": 0, "f_target": 1e-3})
    assert (found.success, "target" in found.message) == (True, True)
    with pytest.warns(so.OptimizeWarning, match="method"):
        assert ccsolve.minimize(so.rosen, [0, 0], method="SLSQP", maxiter=3).success


@pytest.mark.parametrize("form", [iter, lambda rows: dict(enumerate(rows)).values(), np.array])
def test_constraints_from_any_iterable(form):
    rows = [{"type": "eq", "fun": lambda x: x[0] - 2}, so.LinearConstraint([0, 1], ub=3)]
    assert_allclose(as_method(constraints=form(rows), options={"maxiter": 5}).x, [2, 3], atol=1e-5)


def test_settings_of_a_constraint_that_are_not_kept_get_a_warning(recwarn):
    as_method(constraints=so.LinearConstraint([1, 1], 1, 1, keep_feasible=True), options={"maxiter": 1})
    assert not recwarn
    row = so.NonlinearConstraint(np.sum, 0, 1, keep_feasible=True, finite_diff_rel_step=1e-3)
    with pytest.warns(so.OptimizeWarning, match="keep_feasible of constraint 0, finite_diff_rel_step"):
        as_method(constraints=row, options={"maxiter": 1})


def test_cyipopt_methods_that_are_none_or_not_called():
    absent = dict.fromkeys(["gradient", "jacobian", "jacobianstructure", "hessian", "hessianstructure", "intermediate"])
    problem = types.SimpleNamespace(objective=so.rosen, constraints=lambda x: x[:1], **absent)
    result = ccsolve.solve(ccsolve.from_cyipopt(2, 1, problem, cl=[2]), max_launches=5)
    assert_allclose(result.x, [2, 4], atol=1e-4)
    problem.intermediate = print
    with pytest.warns(UserWarning, match="intermediate"):
        ccsolve.from_cyipopt(2, 0, problem)
