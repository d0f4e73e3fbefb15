"""Python functions that are called: their differences, sparsity, Hessians and errors."""

import math
import types

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize as so
from algebra import Program, call, variables
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import ccsolve
from cc_core.evaluation.stencil import Stencil
from cc_core.support.bounds import Bounds
from ccsolve.model.sources.differences import Differences

BRIEF = {"max_launches": 4, "threads": 1}


def opaque(function):
    """Return the same function in a form that can only be called."""
    return lambda x: function(np.frombuffer(x.tobytes()))


def model_of(objective, n, rows=None, m=0, **keywords):
    functions = types.SimpleNamespace(objective=opaque(objective), constraints=rows and opaque(rows))
    return ccsolve.from_cyipopt(n, m, functions, **{"cl": np.zeros(m)} | keywords)


def slope(function, x, lower=-np.inf, upper=np.inf):
    def checked(point):
        assert lower <= point[0] <= upper
        return np.array([function(point[0])], float)

    with np.errstate(all="ignore"):
        return Differences([0], [0], 1, Bounds(np.array([lower], float), np.array([upper], float)))(
            checked, np.array([x], float)
        )[0]


SHAPES = {
    "peak": (lambda u: np.exp(-u * u), lambda u: -2 * u * np.exp(-u * u)),
    "step": (np.tanh, lambda u: np.cosh(u) ** -2),
    "wave": (np.sin, np.cos),
    "growth": (np.exp, np.exp),
    "bowl": (lambda u: 3 + u * u, lambda u: 2 * u),
    "root": (lambda u: np.sqrt(u + 2), lambda u: 0.5 / np.sqrt(u + 2)),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (0, 1e-9), (0, 1e-15), (0, 1e8), (1.7e9, 30), (-3e4, 1e-3)])
def test_slopes_suit_any_scale_and_offset(shape, offset, scale):
    function, derivative = SHAPES[shape]
    for u in 0.0, *np.random.default_rng(0).uniform(-1.5, 1.5, 8):
        x = offset + scale * u
        for bounds in (), (x, np.inf), (-np.inf, x):
            found = slope(lambda t: function((t - offset) / scale), x, *bounds)
            assert found * scale == pytest.approx(derivative((x - offset) / scale), abs=5e-4)


def test_slopes_under_a_large_constant_or_noise():
    rng = np.random.default_rng(1)
    for x in rng.uniform(0.5, 1.2, 20):
        assert slope(lambda t: 1e8 + math.sin(t), x) == pytest.approx(math.cos(x), abs=1e-3)
        assert slope(lambda t: math.sin(t) + 1e-8 * rng.random(), x) == pytest.approx(math.cos(x), abs=1e-2)
        assert slope(lambda t: np.float32(math.sin(t)), x) == pytest.approx(math.cos(x), abs=3e-2)


def test_a_plateau_has_no_slope_and_a_kink_has_two():
    assert slope(lambda t: 5 + max(t - 1.01, 0), 1) == 0
    assert [slope(lambda t: abs(t - 1), 1 + shift) for shift in (-1e-8, 1e-8)] == pytest.approx([-1, 1])


def test_no_row_has_two_columns_of_one_colour():
    rng = np.random.default_rng(2)
    for density in 0.02, 0.1, 0.5:
        matrix = sparse.random_array((30, 40), density=density, rng=rng)
        stencil, x = Stencil(matrix.row, matrix.col, 30, 40), rng.random(40)
        assert_allclose(stencil.secants(matrix.__matmul__, x, matrix @ x, x + 1), matrix.data, atol=1e-12)
        assert density > 0.1 or stencil.n_colours < 20


def test_a_dip_on_an_axis_of_timestamps():
    epoch, seconds = 1.6e9, np.linspace(0, 400, 50)
    readings = 2 / (1 + ((seconds - 180) / 15) ** 2)
    misfit = opaque(lambda p: np.sum((p[0] / (1 + ((epoch + seconds - p[1]) / 15) ** 2) - readings) ** 2))
    found = ccsolve.minimize(misfit, [1, epoch + 170], threads=1, patience=0.05)
    assert found.success
    assert_allclose(found.x - [0, epoch], [2, 180], atol=1e-3)


def test_an_external_function_of_a_tiny_argument():
    m = pyo.ConcreteModel()
    m.width = pyo.Var(bounds=(1e-10, 1), initialize=5e-9)
    m.loss = pyo.ExternalFunction(lambda width: width / 2e-9 + 8e-9 / width)
    m.goal = pyo.Objective(expr=m.loss(m.width))
    result = ccsolve.solve(m, **BRIEF)
    assert result.optima[0].converged and result.x[0] == pytest.approx(4e-9, rel=1e-5, abs=0)


@pytest.mark.parametrize("n", [40, 400])
def test_sparsity_is_found(n):
    calls = []
    model = model_of(np.sum, n, lambda x: calls.append(0) or x[:-1] * np.sin(x[1:]), n - 1, x0=np.zeros(n))
    for x in np.zeros(n), np.linspace(1, 2, n), np.linspace(2, 3, n):
        calls.clear()
        expected = sparse.diags_array([np.sin(x[1:]), x[:-1] * np.cos(x[1:])], offsets=[0, 1], shape=(n - 1, n))
        assert_allclose(model.jacobian(x).toarray(), expected.toarray(), atol=1e-7)
    assert len(calls) <= 12 and (n < 400 or model.jacobian(x).nnz == 2 * (n - 1))


def test_entries_that_a_branch_brings_are_found():
    n, rng = 30, np.random.default_rng(3)
    partner = rng.permutation(n)
    model = model_of(np.sum, n, lambda x: x**2 + 0.01 * np.maximum(x[partner] - 5, 0), n)
    for reach in 1, 5.5, 6, 9, 9:
        x = rng.uniform(0, reach, n)
        expected = np.diag(2 * x) + 0.01 * np.eye(n)[partner] * (x > 5)
        assert_allclose(model.jacobian(x).toarray(), expected, atol=1e-7)


def test_a_large_jacobian_that_gains_an_entry_has_no_false_gradient():
    n = 240
    model = model_of(np.sum, n, lambda x: x + np.eye(1, n)[0] * max(x[9] - 1e4, 0), n)
    matrix = model.jacobian(2e4 * np.ones(n)).toarray()
    assert np.isnan(matrix[0]).any()
    assert_allclose(matrix[1:], np.eye(n)[1:], atol=1e-7)


def test_a_search_goes_on_when_a_large_jacobian_gains_an_entry():
    n, goal = 230, np.r_[1.0, 2e3, np.zeros(228)]
    rows = so.NonlinearConstraint(opaque(lambda x: np.r_[x[0] + max(x[1] - 1e3, 0), x[2:]]), -np.inf, 1)
    distance = opaque(lambda x: (x - goal) @ (x - goal))
    found = ccsolve.minimize(distance, np.zeros(n), lambda x: 2 * (x - goal), constraints=rows, threads=1, patience=0)
    assert found.success
    assert_allclose(found.x[:2], [-499, 1500], rtol=1e-6)


HESSIANS = {
    "dense": {"hess": so.rosen_hess},
    "sparse": {"hess": lambda x: sparse.csr_array(so.rosen_hess(x))},
    "operator": {"hess": lambda x: aslinearoperator(so.rosen_hess(x))},
    "products": {"hessp": so.rosen_hess_prod},
}


@pytest.mark.parametrize("form", HESSIANS)
@pytest.mark.parametrize("given", [(), ("jac",), ("jac", "hess")], ids=len)
def test_the_lagrangians_hessian_is_put_together(monkeypatch, form, given):
    seen = []
    monkeypatch.setattr("ccsolve.api.solve.run_search", lambda search, *_: seen.append(search) or {}["stop"])
    derivatives = {"jac": lambda x: np.diag(3 * x**2), "hess": lambda x, weights: np.diag(6 * x * weights)}
    cubes = so.NonlinearConstraint(opaque(lambda x: x**3), 0, 1, **{name: derivatives[name] for name in given})
    x, weights = np.array([0.3, 1.1, -0.7]), np.array([9.0, 1, 2, 3])
    with pytest.raises(KeyError):
        rows = [so.LinearConstraint([1, 1, 1], 0), cubes]
        ccsolve.minimize(opaque(so.rosen), x, so.rosen_der, constraints=rows, **HESSIANS[form])
    seen[0].launcher.close()
    expected = np.tril(0.5 * so.rosen_hess(x) + np.diag(6 * x * weights[1:]))
    assert_allclose(seen[0].problem.hessian(x, weights, 0.5).toarray(), expected, atol=1e-3)


def test_a_sparse_hessian_solves_a_long_chain():
    n, calls = 300, []
    springs = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    energy = opaque(lambda x: x @ springs @ x / 2 + np.exp(x).sum() - 2 * x.sum())

    def hess(x):
        calls.append(0)
        return springs + sparse.diags_array(np.exp(x))

    found = ccsolve.minimize(
        energy, np.zeros(n), lambda x: springs @ x + np.exp(x) - 2, hess=hess, threads=1, patience=0
    )
    assert found.success and calls and abs(found.jac).max() < 1e-6


def test_a_hessian_that_cannot_be_used_is_named():
    ball = {"type": "ineq", "fun": opaque(lambda x: 1 - x @ x)}
    with pytest.warns(so.OptimizeWarning, match="hess"):
        ccsolve.minimize(opaque(so.rosen), np.zeros(12), hess=so.rosen_hess, constraints=ball, max_launches=0)
    with pytest.raises(ccsolve.ModelError, match="hess must"):
        ccsolve.minimize(opaque(so.rosen), np.zeros(3), hess=lambda x: np.eye(2), threads=1)


@pytest.mark.parametrize("start", [1.0, -5.0, 800.0])
def test_errors_from_math_mean_undefined(start):
    found = ccsolve.minimize(opaque(lambda x: math.cosh(x[0]) - math.sqrt(x[0])), [start], max_launches=20, threads=1)
    assert found.success
    assert found.x[0] == pytest.approx(so.brentq(lambda t: math.sinh(t) - 0.5 / math.sqrt(t), 0.1, 2), abs=1e-5)


def nowhere(x):
    return math.acos(2 + abs(x[0]))


@pytest.mark.parametrize(
    "keywords",
    [
        {"fun": nowhere},
        {"fun": lambda x: (nowhere(x), x), "jac": True},
        {"fun": opaque(lambda x: x[0] ** 2), "jac": nowhere},
        {"fun": np.sum, "constraints": {"type": "eq", "fun": nowhere}},
    ],
)
def test_an_error_from_math_at_every_point_is_raised(keywords):
    with pytest.raises(ValueError, match=r"math domain error|expected a") as caught:
        ccsolve.minimize(x0=[1.0], **keywords, **BRIEF)
    assert "every point" in caught.value.__notes__[0]


@pytest.mark.parametrize("error", [ValueError("shapes differ"), ZeroDivisionError()])
def test_other_exceptions_reach_the_user(error):
    def function(x):
        if x[0] < 0.5:
            raise error
        return x[0] ** 2

    with pytest.raises(type(error)):
        ccsolve.minimize(opaque(function), [1.0], **BRIEF)


@pytest.mark.usefixtures("amplfunc")
def test_an_imported_functions_message_reaches_the_user():
    (x,) = variables(1)
    result = ccsolve.solve(Program(1, [(0.0, call("logarithm", x), 1.0)], None, -3.0, -2.0).load(), **BRIEF)
    assert "logarithm reported: -" in result.message and "is not positive" in result.message
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.density = pyo.ExternalFunction(lambda _: float("two-phase"))
    m.goal = pyo.Objective(expr=m.density(m.x))
    assert "two-phase" in ccsolve.solve(m, **BRIEF).message
