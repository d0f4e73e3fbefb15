import math
import signal

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize as so
from algebra import INF, Expr, Program, variables
from numpy.testing import assert_allclose
from problems import hs071, process_selection
from pyomo.dae import ContinuousSet, DerivativeVar

import ccsolve
from ccsolve.model.sources import pyomo_changes


@pytest.fixture
def compilations(monkeypatch):
    """Those for warm starts; a search compiles too."""
    seen, compile_pyomo = [], pyomo_changes.compile_pyomo
    monkeypatch.setattr(pyomo_changes, "compile_pyomo", lambda block: seen.append(block) or compile_pyomo(block))
    return seen


def plant():
    """Convex, with a parameter in each place that one can be."""
    m = pyo.ConcreteModel()
    m.price = pyo.Param([0, 1], initialize={0: 1.0, 1: 2.0}, mutable=True)
    m.demand, m.cap, m.room = (pyo.Param(initialize=value, mutable=True) for value in (4.0, 3.0, 9.0))
    m.x, m.y = pyo.Var(bounds=(0, m.cap)), pyo.Var(bounds=(0.1, None))
    m.z, m.feed = pyo.Var(), pyo.Var(initialize=1.0, bounds=(0, 5))
    m.feed.fix()
    m.made = pyo.Expression(expr=m.x + m.feed * pyo.sqrt(m.y))
    m.enough = pyo.Constraint(expr=m.demand <= m.made + m.z + 0.1)
    m.band = pyo.Constraint(expr=(-m.room, m.x - m.z + 1, m.room))
    m.cost = pyo.Objective(expr=m.price[0] * m.x**2 + m.price[1] * m.y**2 + 3 * m.z**2 - 0.1 * m.made)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def agrees(sweep, m):
    """One step, held against a fresh search on a copy of the model."""
    copy = m.clone()
    result, cold = sweep.solve(), ccsolve.solve(copy, max_launches=6)
    assert (result.objective, pyo.value(m.cost)) == pytest.approx((cold.objective,) * 2, rel=1e-6, abs=1e-7)
    assert result.values == pytest.approx(cold.values, abs=1e-4)
    duals = dict(zip(ccsolve.load(copy).constraint_names, cold.multipliers))
    assert {name: m.dual[m.find_component(name)] for name in duals} == pytest.approx(duals, abs=1e-4)
    return result


def test_params_fixings_and_bounds_need_no_compiling(compilations):
    sweep, rng = ccsolve.Sweep(m := plant(), max_launches=6), np.random.default_rng(0)
    first = agrees(sweep, m)
    for _ in range(12):
        m.price[int(rng.integers(2))], m.demand, m.cap, m.room = rng.uniform(0.5, 4, 4).tolist()
        m.feed.fix(rng.uniform(0.5, 2))
        m.y.setub(rng.choice([0.2, None]))
        result = agrees(sweep, m)
        assert (result.method, result.variable_names) == ("warm-start", first.variable_names)
    m.feed.unfix()
    m.x.fix(0.25)
    assert (agrees(sweep, m).method, set(map(str, m.rc)), len(compilations)) == ("warm-start", {"y", "z", "feed"}, 1)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.enough.deactivate(),
        lambda m: m.add_component("more", pyo.Constraint(expr=m.z >= 2)),
        lambda m: m.enough.set_value(m.made + m.z >= 7),
        lambda m: m.made.set_value(2 * m.x + m.y),
        lambda m: m.cost.set_value((m.x - 1) ** 2 + m.y**2 + m.z**2),
        lambda m: m.price.store_values(5.0),
        lambda m: m.feed.unfix(),
        lambda m: setattr(m.z, "domain", pyo.NonPositiveReals),
        lambda m: m.room.set_value(math.inf),
    ],
)
def test_no_change_of_a_pyomo_model_is_missed(change):
    sweep = ccsolve.Sweep(m := plant(), max_launches=6)
    sweep.solve()
    m.room = 1.5
    before = agrees(sweep, m).objective
    change(m)
    assert agrees(sweep, m).objective != pytest.approx(before)


def test_a_control_loop_on_a_discretised_model(compilations):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 2))
    m.level, m.pump = pyo.Var(m.t, bounds=(0.1, 9)), pyo.Var(m.t, bounds=(0, 2))
    m.rise = DerivativeVar(m.level)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.rise[t] == m.pump[t] - pyo.sqrt(m.level[t]))
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=10)
    m.cost = pyo.Objective(expr=sum((m.level[t] - 2) ** 2 + 0.1 * m.pump[t] ** 2 for t in m.t))
    m.dual, m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.level[2]] = m.scaling_factor[m.cost] = 0.5
    m.level[0].fix(0.5)
    sweep = ccsolve.Sweep(m, max_launches=6)
    sweep.solve()
    for _ in range(5):
        m.level[0].fix(m.level[m.t.at(2)].value)
        assert agrees(sweep, m).method == "warm-start"
    assert (len(compilations), m.level[0].value > 1) == (1, True)


def test_a_parameter_with_no_derivative():
    m = pyo.ConcreteModel()
    m.power, m.area, m.x = pyo.Param(initialize=2, mutable=True), pyo.Param(initialize=1, mutable=True), pyo.Var()
    m.cost = pyo.Objective(expr=m.x**m.power + 4 * m.x + pyo.sqrt(m.area))
    sweep = ccsolve.Sweep(m, max_launches=6)
    sweep.solve()
    m.power, m.area = 4, 0
    assert (sweep.solve().optima[0].converged, m.x.value) == (True, pytest.approx(-1, abs=1e-5))


def test_an_infeasible_step_leaves_the_last_optimum():
    sweep = ccsolve.Sweep(m := plant(), max_launches=6)
    last = sweep.solve().values["x"]
    m.room = -1
    assert (sweep.solve().status, m.x.value) == ("infeasible", last)
    m.room, m.feed = 9, 6  # beyond its bound
    assert sweep.solve().status == "infeasible"
    m.feed = None
    with pytest.raises(ccsolve.ModelError, match="feed"):
        sweep.solve()
    m.feed = 2
    assert agrees(sweep, m).method == "warm-start"


def test_a_loaded_model_follows_slsqp():
    model = hs071().load(list("abcd"), ["product", "sphere"])
    sweep = ccsolve.Sweep(model)
    last = sweep.solve()
    for k in range(1, 8):
        low, radius = 1 + 0.05 * k, 40 + k
        result = sweep.solve({"a": (low, None)}, {1: radius})
        rows = [so.NonlinearConstraint(np.prod, 25, INF), so.NonlinearConstraint(lambda x: x @ x, radius, radius)]
        good = so.minimize(model.objective, last.x, bounds=[(low, INF)] + [(1, 5)] * 3, constraints=rows, tol=1e-12)
        assert (result.method, result.n_local_solves, result.objective) == ("warm-start", 1, pytest.approx(good.fun))
        last = result
    x = sweep.solve({"b": 4.9}).x
    assert (x[0], x[1], x @ x) == pytest.approx((low, 4.9, radius))  # earlier changes stay
    assert model.lower.tolist() == [1] * 4


def wells():
    """Two minima, near -1 and 1; the tilt decides which is lower."""
    x, tilt = variables(2)
    return Program(2, [], (x**2 - 1) ** 2 + tilt * x, [-2, 0.3], [2, 0.3]).load(["x", "tilt"])


def test_it_stays_with_its_optimum_until_asked_to_search():
    sweep = ccsolve.Sweep(wells())
    steps = sweep.solve(), sweep.solve({"tilt": -0.3}), sweep.solve(search=True), sweep.solve(x0={"x": -1})
    assert [(round(step.x[0]), step.method) for step in steps] == [
        (-1, "auto"),
        (-1, "warm-start"),
        (1, "auto"),
        (-1, "warm-start"),
    ]


def test_it_searches_where_the_last_optimum_leads_nowhere():
    (x,) = variables(1)
    step = Expr(13, x)  # the floor, whose slope of zero shows no way
    sweep = ccsolve.Sweep(Program(1, [(-9, step, INF)], (x**2 - 1) ** 2 + 0.3 * x, -3, 3).load())
    roots = np.roots([4, 0, -4, 0.3])
    assert sweep.solve().x[0] == pytest.approx(roots.min())
    result = sweep.solve(constraint_bounds={0: (-0.5, None)})
    assert (result.method, result.x[0]) == ("auto", pytest.approx(roots.max()))


def test_integers_are_searched_every_time():
    sweep = ccsolve.Sweep(process_selection().load())
    best = sweep.solve()
    held = sweep.solve({2: 1 - best.x[2]})
    assert (held.method, held.objective > best.objective) == ("auto", True)
    assert sweep.solve({2: (0, 1)}).objective == pytest.approx(best.objective)


def test_python_functions():
    class Bowl:
        def objective(self, x):
            return (x[0] - x[1]) ** 2 + x[0] ** 2

    sweep = ccsolve.Sweep(ccsolve.from_cyipopt(2, 0, Bowl(), [-5, 1], [5, 1]), max_launches=4)
    sweep.solve()
    result = sweep.solve({1: 3})
    assert_allclose(result.x, [1.5, 3], atol=1e-5)
    assert result.method == "warm-start"
    with pytest.raises(ValueError, match=r"range of x\[1\]"):
        sweep.solve({1: (0, 2)})


def test_ctrl_c_starts_no_search():
    seen = []
    sweep = ccsolve.Sweep(wells(), callback=lambda _: seen and signal.raise_signal(signal.SIGINT))
    seen.append(sweep.solve())
    result = sweep.solve({"tilt": 0.2})
    assert (result.status, result.method) == ("interrupted", "warm-start")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (({"tlit": 1},), "did you mean 'tilt'"),
        (({2: 1},), "no variable 2"),
        (({"x": (1, 2, 3)},), "variable 'x' must be a number or"),
        (({"x": math.nan},), "variable 'x' must be a number or"),
        (({"x": None},), "variable 'x' must be a number or"),
        (({"x": 1}, {0: 1}), "no constraint 0"),
        (([0, 1],), "must be a dict"),
    ],
)
def test_a_bad_change_is_named_and_changes_nothing(arguments, cause):
    sweep = ccsolve.Sweep(wells(), max_launches=20)
    with pytest.raises((TypeError, ValueError), match=cause):
        sweep.solve(*arguments)
    assert sweep.solve().x[0] < -1


def test_bad_arguments():
    for keywords, cause in ({"checkpoint": "a"}, "no checkpoint"), ({"sead": 1}, "seed"), ({"callback": 1}, "callable"):
        with pytest.raises((TypeError, ValueError), match=cause):
            ccsolve.Sweep(wells(), **keywords)
    with pytest.raises(ValueError, match="change the Pyomo model itself"):
        ccsolve.Sweep(plant()).solve({"x": 1})
