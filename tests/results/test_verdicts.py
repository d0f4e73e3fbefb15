"""A result's status, flags and message must agree with each other and with the model."""

import numpy as np
import pytest
from algebra import INF, Program, exp, log, variables
from problems import hs071

import ccsolve
from ccsolve.certify.infeasibility import prove_by_propagation
from ccsolve.local.ipopt import IpoptSolver
from ccsolve.model.model import problem_of
from ccsolve.presolve.propagation import Tightener

x, y, z = variables(3)
BOWL = (x - 1) ** 2 + (y - 1) ** 2


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (Program(2, [], BOWL, [0.1 + 0.2, 0], [0.3, 5]), 0.49),
        (Program(2, [(1 + 1e-12, x + y, 1)], BOWL), 0.5),
        (Program(2, [], BOWL + x, [0, 1 + 1e-7], [5, 1.5], n_integers=1), 0.75),
    ],
    ids=["variable", "row", "integer"],
)
def test_bounds_crossed_by_a_rounding_are_no_contradiction(problem, optimum):
    result = ccsolve.solve(problem.load(), max_launches=10)
    assert (result.status, result.objective) == ("launch_limit", pytest.approx(optimum, abs=1e-6))


def test_the_tolerance_decides_whether_bounds_are_crossed():
    model = Program(2, [], BOWL, [0.3001, 0], [0.3, 5]).load()
    strict, loose = (ccsolve.solve(model, max_launches=2, tolerance=tolerance) for tolerance in (1e-6, 1e-3))
    assert (strict.status, strict.feasible, loose.feasible) == ("infeasible", False, True)
    assert "0.3001 to 0.3" in strict.message


@pytest.mark.parametrize(
    ("problem", "unbounded"),
    [
        (Program(2, [], -exp(x) - y, 0, 50), False),
        (Program(2, [], -exp(x) - y, 0, [INF, 50]), True),
        (Program(2, [(-INF, x - y, 0)], -exp(x), 0, [INF, 50]), False),
        (Program(2, [], -x - y, 0, 1e19), True),
    ],
    ids=["bounded", "unbounded", "implied bound", "no real bound"],
)
def test_a_huge_objective_is_unbounded_only_where_it_can_be(problem, unbounded):
    result = ccsolve.solve(problem.load(), max_launches=40, options={"without": "ipopt"})
    assert (result.status == "unbounded") == unbounded
    assert unbounded or result.objective == pytest.approx(-np.exp(50), rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_launch_that_runs_on_until_it_overflows_shows_unboundedness(seed):
    model = Program(3, [(1, x**2 + y**2, 1)], z**3 + x**2, -INF, [INF, INF, 2]).load()
    result = ccsolve.solve(model, max_launches=200, seed=seed)
    assert result.status == "unbounded"


@pytest.mark.parametrize("budget", [{"max_launches": 0}, {"time_limit": 0}], ids=str)
def test_a_proof_outlasts_the_budget(budget):
    assert ccsolve.solve(Program(2, [(3, x + y, INF)], x, 0, 1).load(), **budget).status == "infeasible"


@pytest.mark.parametrize(
    ("row", "lower", "upper", "point"),
    [
        (exp(-x * x) * exp(-y * y) + z * z, [20, 20, -5], [25, 25, 5], [21, 21, 2**0.5]),
        (x**100 + z * z, [1e-5, 0, -5], [1e-4, 0, 5], [5e-5, 0, 2**0.5]),
        (exp(-x) + z * z, [740, 0, -5], [740, 0, 5], [740, 0, 2**0.5]),
        (x / exp(y) + z * z, [1e-30, 690, -5], [1e-20, 700, 5], [1e-25, 695, 2**0.5]),
    ],
    ids=["product", "power", "exponential", "quotient"],
)
def test_underflow_proves_nothing(row, lower, upper, point):
    model = Program(3, [(2, row, 2)], z, lower, upper).load()
    assert model.max_violation(point) < 1e-12
    assert prove_by_propagation(problem_of(model), 1e-6) is None
    low, high = Tightener(problem_of(model))(problem_of(model).bounds)
    assert (low <= point).all() and (point <= high).all()


def test_an_undefined_objective_is_reported():
    result = ccsolve.find_feasible(Program(1, [(-INF, x, 2000)], -log(x - 1000), x0=[0]).load())
    assert result.feasible and "objective is undefined" in result.message


def test_a_callback_cannot_change_the_answer_or_the_model(hs071_file):
    def vandal(result):
        for array in result.x, *(optimum.x for optimum in result.optima):
            array[:] = 77
        result.variable_names.reverse()

    model = ccsolve.load(hs071_file)
    result = ccsolve.solve(model, callback=vandal, max_launches=6)
    assert model.max_violation(result.x) == result.max_violation <= 1e-6
    assert model.variable_names == result.variable_names == list("abcd")


def test_a_model_refuses_assignment():
    with pytest.raises(AttributeError, match="immutable"):
        hs071().load().lower = np.zeros(4)


def test_without_ipopt_holds_for_a_given_start_too(monkeypatch):
    monkeypatch.setattr(IpoptSolver, "__call__", lambda *_: 1 / 0)
    assert ccsolve.solve(hs071().load(), x0=[1, 5, 5, 1], max_launches=20, options={"without": "ipopt"}).feasible


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"method": [1, 2, 3, 4]}, "x0="),
        ({"local_solver": ccsolve.Ipopt}, r"Ipopt\(\)"),
        ({"callback": 3}, "callable"),
        ({"executor": 3}, "Executor"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(keywords, cause):
    with pytest.raises(TypeError, match=cause):
        ccsolve.solve(hs071().load(), **keywords)
