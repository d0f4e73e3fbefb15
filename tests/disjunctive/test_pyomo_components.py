"""`Piecewise`, `SOSConstraint`, `Complementarity` and `ExternalFunction`, in process and through the executable."""

import io
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import ccsolve
from ccsolve.pyomo import Ccsolve


def piecewise(form, seed, n=4, n_points=7):
    """Rugged costs of amounts that must add up."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(n), bounds=(0, n_points - 1)), pyo.Var(range(n))
    costs = rng.uniform(0, 5, (n, n_points)) + np.arange(n_points)
    points = list(range(n_points))
    m.f = pyo.Piecewise(
        range(n), m.y, m.x, pw_pts=points, f_rule=lambda _, i, x: costs[i, x], pw_constr_type="EQ", pw_repn=form
    )
    m.demand = pyo.Constraint(expr=sum((1 + i / n) * m.x[i] for i in range(n)) == 0.71 * n * n_points)
    m.cost = pyo.Objective(expr=sum(m.y.values()) + 0.05 * (seed % 2) * sum(x**2 for x in m.x.values()))
    return m


def printed(m):
    m.pprint(ostream=(text := io.StringIO()))
    return text.getvalue()


def by_executable(m):
    results = pyo.SolverFactory("asl:ccsolve").solve(m, options={"max_launches": 30})
    assert results.solver.termination_condition == "optimal"


def in_process(m):
    Ccsolve().solve(m, solver_options={"max_launches": 30})


def in_process_legacy(m):
    assert pyo.check_optimal_termination(pyo.SolverFactory("ccsolve").solve(m, options={"max_launches": 30}))


def by_a_sweep(m):
    sweep = ccsolve.Sweep(m, max_launches=30)
    assert (sweep.solve().method, sweep.solve().method) == ("auto", "auto")


def test_python_functions_in_the_legacy_interface_and_a_sweep():
    m = pyo.ConcreteModel()
    m.x, m.goal = pyo.Var(bounds=(0, 9)), pyo.Param(initialize=2, mutable=True)
    m.miss = pyo.ExternalFunction(lambda x, goal: (x - goal) ** 2)
    m.cost = pyo.Objective(expr=m.miss(m.x, m.goal))
    in_process_legacy(m)
    assert m.x.value == pytest.approx(2, abs=1e-4)
    (sweep := ccsolve.Sweep(m, max_launches=5)).solve()
    m.goal = 3
    assert (sweep.solve().method, m.x.value) == ("warm-start", pytest.approx(3, abs=1e-4))


@pytest.mark.parametrize("seed", range(2))
def test_piecewise_has_the_same_optimum_with_sets_as_with_binaries(seed):
    by_sets, by_binaries = (ccsolve.solve(piecewise(form, seed)) for form in ("SOS2", "CC"))
    assert by_sets.objective == pytest.approx(by_binaries.objective) and by_sets.optima[0].converged


@pytest.mark.parametrize("solve", [in_process, in_process_legacy, by_a_sweep, by_executable])
def test_sets_pairs_and_a_library_in_one_model(solve, library):
    m = pyo.ConcreteModel()
    m.x, m.y, m.u, m.v = pyo.Var(bounds=(0, 3)), pyo.Var(), pyo.Var(), pyo.Var(bounds=(0.1, 20))
    m.f = pyo.Piecewise(m.y, m.x, pw_pts=[0, 1, 2, 3], f_rule=[1, 3, 0, 4], pw_constr_type="EQ")
    m.root, m.mix = (pyo.ExternalFunction(library=library, function=name) for name in ("cube_root", "mix"))
    m.contact = Complementarity(expr=complements(m.u >= 0, m.u - m.x + 0.5 >= 0))
    m.link = pyo.Constraint(expr=m.root(m.v) == m.mix(m.x, "oil", 0, 0.5))
    m.cost = pyo.Objective(expr=m.y + 10 * (m.u - 1.5) ** 2)
    solve(m)
    assert [v.value for v in (m.x, m.y, m.u, m.v)] == pytest.approx([2, 0, 1.5, 8], abs=1e-5)


def test_overlapping_sets_weights_and_fixed_members():
    m = pyo.ConcreteModel()
    m.x, m.unused = pyo.Var(range(4), bounds=(0, 1)), pyo.Var(range(2), initialize=1)
    m.x[3].domain = pyo.Binary
    m.a = pyo.SOSConstraint(rule=lambda m: ([m.x[0], m.x[1], m.x[2]], [1, 3, 2]), sos=2)
    m.b = pyo.SOSConstraint(rule=lambda m: [m.x[2], m.x[3], m.unused[1]], sos=1)
    m.gain = pyo.Objective(expr=2 * m.x[0] + 3 * m.x[1] + 4 * m.x[2] + 2 * m.x[3] + 0 * m.unused[0], sense=pyo.maximize)
    assert ccsolve.solve(m, max_launches=30).objective == pytest.approx(7)
    m.x[2].fix(0)  # it still keeps its neighbours apart
    assert ccsolve.solve(m, max_launches=30).objective == pytest.approx(5)
    m.x[0].fix(0.5)
    result = ccsolve.initialize(m, "best", max_launches=30)
    assert result.objective == pytest.approx(3) and m.unused[1].value == 0 and m.x[0].value == 0.5


FORMS = {
    "lower, lower": (lambda a, b: (a >= 1, b >= 2), lambda a, b: abs(min(a - 1, b - 2))),
    "upper, lower": (lambda a, b: (a <= 1, b >= 2), lambda a, b: abs(min(1 - a, b - 2))),
    "lower, upper": (lambda a, b: (a >= -1, b <= 2), lambda a, b: abs(min(a + 1, 2 - b))),
    "two expressions": (lambda a, b: (a <= b, 2 * b <= 1), lambda a, b: abs(min(b - a, 1 - 2 * b))),
    "range, free": (lambda a, b: (pyo.inequality(-1, a, 2), b), lambda a, b: abs(a - np.clip(a - b, -1, 2))),
    "free, range": (lambda a, b: (a, pyo.inequality(-1, b, 2)), lambda a, b: abs(b - np.clip(b - a, -1, 2))),
    "equation": (lambda a, b: (a == 1, b), lambda a, b: abs(a - 1)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("is_fixed", [False, True])
def test_each_form_of_complementarity_means_what_it_says(form, is_fixed):
    sides, violation = FORMS[form]
    m = pyo.ConcreteModel()
    m.x, m.y, m.b = pyo.Var(), pyo.Var(), pyo.Block()
    m.b.pair = Complementarity([1, 2], rule=lambda _, k: complements(*sides(m.x**3 + 0.25, m.y - 0.5)))
    m.b.pair[2].deactivate()
    m.b.none = Complementarity([])
    m.wide = pyo.Constraint(expr=m.x + m.y <= 100)
    if is_fixed:
        m.y.fix(-1)
    before, model = printed(m), ccsolve.load(m)
    assert printed(m) == before and model.constraint_names[0] == "wide"
    for x, y in np.random.default_rng(0).normal(0, 1.5, (50, 2)):
        point = [{"x": x, "y": y}[name] for name in model.variable_names]
        assert model.max_violation(point) == pytest.approx(violation(x**3 + 0.25, (-1 if is_fixed else y) - 0.5))


def test_duals_and_explanations_use_the_models_own_components():
    m = pyo.ConcreteModel()
    m.x, m.y, m.dual = pyo.Var(), pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.pair = Complementarity(expr=complements(m.x**3 + m.x >= 0, m.y >= 0))
    m.least = pyo.Constraint(expr=m.x >= 1)
    m.cost = pyo.Objective(expr=3 * m.x - m.y)
    in_process(m)
    assert list(m.dual) == [m.least] and m.dual[m.least] == pytest.approx(3)
    m.y.fix(2)
    assert {own["name"] for own in ccsolve.explain(m).to_dict()["conflict"]["members"]} == {"pair", "least", "y"}
    m.loose = Complementarity(expr=complements(m.x >= 0, m.y))
    with pytest.raises(ccsolve.ModelError, match="loose has 1 bounds"):
        ccsolve.load(m)
    assert m.pair.active and len(list(m.component_objects(pyo.Constraint))) == 1


def value(a, unit, b):
    return {"\xb0C": 1, "K": 2}[unit] * a * a * math.log(b)


def gradient(arguments, _fixed):
    a, unit, b = arguments
    return [2 * value(a, unit, b) / a, None, value(a, unit, math.e) / b]


def hessian(arguments, _fixed):
    a, unit, b = arguments
    return [2 * value(1, unit, b), 0, 0, 2 * a * value(1, unit, math.e) / b, 0, -value(a, unit, math.e) / b**2]


def all_orders(arguments, order, fixed):
    assert fixed == [False, True, False]
    return value(*arguments), order and gradient(arguments, fixed), order > 1 and hessian(arguments, fixed)


def with_function(f):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0.5, 3)), pyo.Var(initialize=-1)
    m.f = f
    m.row = pyo.Constraint(expr=m.f(m.x, "\xb0C", m.y) == 1)
    m.cost = pyo.Objective(expr=m.f(m.y, "K", m.x + 1) + m.x)
    return m


def plain():
    return with_function(lambda a, unit, b: (2 if unit == "K" else 1) * a * a * pyo.log(b))


@pytest.mark.parametrize(
    ("callbacks", "accuracy"),
    [
        ({"function": value, "gradient": gradient, "hessian": hessian}, 1e-12),
        ({"fgh": all_orders}, 1e-12),
        ({"function": value, "gradient": gradient}, 1e-7),
        ({"function": value}, 1e-3),
    ],
)
def test_python_callbacks_agree_with_plain_algebra(callbacks, accuracy):
    models, x = [ccsolve.load(m) for m in (with_function(pyo.ExternalFunction(**callbacks)), plain())], [1.3, 2.1]
    parts = ([*m.constraints(x), *m.gradient(x), *m.jacobian(x).data, *m.hessian(x, [0.7]).data] for m in models)
    np.testing.assert_allclose(*parts, rtol=accuracy)
    assert np.isnan(models[0].constraints([-1.0, -1.0])).all()
    ours, theirs = (ccsolve.solve(model, max_launches=8) for model in models)
    assert ours.x == pytest.approx(theirs.x, rel=1e-5) and ours.optima[0].converged


def test_python_callbacks_from_threads_and_workers():
    m, best = with_function(pyo.ExternalFunction(lambda *arguments: value(*arguments), gradient, hessian)), plain()

    def own_solver(model, launch):
        return ccsolve.solve(model, x0=launch.x0, max_launches=1, threads=1).x

    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda seed: ccsolve.solve(m, seed=seed, max_launches=8), range(2)))
    results.append(ccsolve.solve(m, x0=[1, 2], max_launches=3, local_solver=own_solver))
    assert [result.objective for result in results] == pytest.approx([ccsolve.solve(best).objective] * 3)
    assert "lost" not in results[-1].message


def test_a_fault_in_a_callback_reaches_the_user():
    model = ccsolve.load(with_function(pyo.ExternalFunction(lambda a, unit, b: {"K": a}[unit])))
    for use in model.constraints, model.max_violation, lambda x: ccsolve.solve(model, x0=x):
        with pytest.raises(KeyError, match="C"):
            use([1.0, 2.0])
    assert model.objective([1.0, 2.0]) == 3
    with pytest.raises(ccsolve.ModelError, match="the gradient of the ExternalFunction f must return 3 numbers"):
        ccsolve.solve(with_function(pyo.ExternalFunction(value, lambda *_: [1.0])))


def test_a_missing_library_is_named():
    with pytest.raises(ccsolve.ModelError, match=r"'enthalpy'.*steam.so' cannot be loaded"):
        ccsolve.load(with_function(pyo.ExternalFunction(library="/no/steam.so", function="enthalpy")))
