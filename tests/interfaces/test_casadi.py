"""`ccsolve.casadi`, against CasADi's own Ipopt."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ccsolve
import ccsolve.casadi
from ccsolve.model.sources import casadi as source

SILENT = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
BRIEF = {"max_launches": 4, "threads": 1}
X, P = ca.SX.sym("x"), ca.SX.sym("p")


def both(nlp, **options):
    return ccsolve.casadi.nlpsol("ours", nlp, SILENT | BRIEF | options), ca.nlpsol("theirs", "ipopt", nlp, SILENT)


def check_same(solvers, **arguments):
    ours, theirs = (solver(**arguments) for solver in solvers)
    assert ours.keys() == theirs.keys() and solvers[0].stats()["success"] is True
    for key, expected in theirs.items():
        assert isinstance(ours[key], ca.DM) and ours[key].shape == expected.shape, key
        assert_allclose(ours[key].full(), expected.full(), rtol=1e-4, atol=2e-5, err_msg=key)
    return ours


def blend(kind, wrap=lambda value: value):
    """At the optimum each kind of bound is active once: on a variable or a row, from below or above, or an equation."""
    x, p = kind.sym("x", 5), kind.sym("p", 2)
    rows = ca.vertcat(ca.exp(x[2]) + x[3], wrap(x[3]) + p[0] * x[4], x[4] - x[0] * p[1], x[1] * x[2])
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - ca.DM([-3, 4, 1, -2, 0])) + p[1] * x[2], "g": rows}
    return nlp, {"lbx": -2, "ubx": 2, "lbg": [-ca.inf, -0.4, 0.5, -90], "ubg": [1, ca.inf, 0.5, 90]}


def table(value):
    grid = np.linspace(-3, 3, 13)
    return ca.interpolant("table", "bspline", [grid], grid + 0.02 * grid**3)(value)


@pytest.mark.parametrize(
    ("kind", "wrap", "is_compiled"),
    [(ca.SX, ca.sinh, True), (ca.MX, ca.sinh, True), (ca.MX, table, False), (ca.SX, ca.erf, False)],
)
def test_outputs_are_ipopts_at_first_and_from_a_warm_start(kind, wrap, is_compiled):
    nlp, bounds = blend(kind, wrap)
    solvers = both(nlp)
    assert bool(solvers[0]._calls.nlp.parametric.functions) == is_compiled
    for method, p, more in ("auto", [0.1, 0.3], {}), ("warm-start", [0.15, 0.2], {"ubx": 1.9}):
        check_same(solvers, p=p, **bounds | more)
        assert solvers[0].stats()["method"] == method


def test_every_operation_has_casadis_value_and_slope():
    x = ca.SX.sym("x", 2)
    a, b = x[0], x[1]
    names = "sin cos tan atan sinh cosh tanh asinh exp expm1 fabs floor ceil sign logic_not"
    rows = [getattr(ca, name)(a) for name in names.split()]
    rows += [function(a / 5) for function in (ca.asin, ca.acos, ca.atanh)]
    rows += [function(1 + a * a) for function in (ca.sqrt, ca.log, ca.log10, ca.log1p, ca.acosh)]
    names = "atan2 fmin fmax fmod remainder hypot copysign logic_and logic_or lt le eq ne"
    rows += [getattr(ca, name)(a, b) for name in names.split()]
    rows += [ca.log1p(1e-20 * a) * 1e20, 2 * a, 1 / b, -a, (2 + a * a) ** b, b**-2.0, ca.if_else(a < b, a * b, a - b)]
    model = ccsolve.load({"x": x, "g": ca.vertcat(*rows), "lbg": 0})
    exact = ca.Function("exact", [x], [ca.vertcat(*rows), ca.jacobian(ca.vertcat(*rows), x)])
    assert model._problem.functions
    assert_allclose(model.constraints([0, 1]), exact([0, 1])[0].full().ravel(), atol=1e-14)
    for point in np.random.default_rng(0).uniform(-4, 4, (10, 2)):
        values, slopes = exact(point)
        assert_allclose(model.constraints(point), values.full().ravel(), rtol=1e-12)
        assert_allclose(model.jacobian(point).toarray(), slopes.full(), rtol=1e-9, atol=1e-12)


def test_a_control_loop_compiles_and_searches_once(monkeypatch):
    state, force = ca.MX.sym("state", 2), ca.MX.sym("force")
    step = ca.Function("step", [state, force], [state + 0.2 * ca.vertcat(state[1], force + ca.sin(state[0]))])
    forces = ca.MX.sym("forces", 12)
    path = step.mapaccum(12)(state, forces.T)
    solvers = both({"x": forces, "p": state, "f": ca.sumsqr(path) + ca.sumsqr(forces), "g": path[1, :].T})
    now, start = ca.DM([0.5, 0]), 0
    for k in range(6):
        answer = check_same(solvers, x0=start, p=now, lbx=-0.8, ubx=0.8, lbg=-0.2 - 0.01 * k)
        now, start = step(now, answer["x"][0]), ca.vertcat(answer["x"][1:], 0)
        monkeypatch.setattr(source, "TapeEvaluator", None)
        monkeypatch.setattr(ccsolve.interfaces.casadi_calls, "Request", None)


@pytest.mark.parametrize(
    ("objective", "least"),
    [
        (P * X**2 + X**4, -0.25),  # the last optimum becomes a maximum
        (X**2 + P * ca.fmax(X, 0) + (P + 1) * X**2, -0.25),  # and here a kink with a way down
        ((P + 1) * X**2 + X**3 * (1 - P) / 2 + X**4, -27 / 256),  # and here an inflection
    ],
)
def test_a_warm_start_at_a_stationary_point_is_no_optimum(objective, least):
    solver = ccsolve.casadi.nlpsol("solver", {"x": X, "p": P, "f": objective}, BRIEF)
    assert float(solver(p=1, lbx=-2, ubx=2)["x"]) == pytest.approx(0, abs=1e-5)
    assert float(solver(p=-1, lbx=-2, ubx=2)["f"]) == pytest.approx(least) and solver.stats()["success"]


def test_a_warm_start_that_fails_is_followed_by_a_search():
    solver = ccsolve.casadi.nlpsol("solver", {"x": X, "p": P, "f": X**2, "g": X**3 - 3 * X - P}, {"max_launches": 30})
    assert float(solver(x0=-0.5, p=1.9, lbg=0, ubg=0)["x"]) > -1
    root = float(solver(p=2.5, lbg=0, ubg=0)["x"])
    assert solver.stats()["success"] and root == pytest.approx(np.roots([1, 0, -3, -2.5]).real.max())


def test_the_search_beats_ipopts_optimum_and_can_be_asked_for_again():
    nlp = {"x": X, "p": P, "f": ca.cos(3 * X) + 0.2 * (X - P) ** 2}
    ours, theirs = both(nlp, max_launches=30, search=True)
    for p in np.pi, -np.pi:
        assert float(theirs(x0=-p, p=p)["f"]) > 0
        assert float(ours(x0=-p, p=p, lbx=-5, ubx=5)["x"]) == pytest.approx(p)


def test_a_fit_through_an_integrator():
    level, rate, guess = ca.SX.sym("level"), ca.SX.sym("rate"), ca.MX.sym("guess")
    tank = ca.integrator("tank", "rk", {"x": level, "p": rate, "ode": -rate * level**2}, 0, [1, 2])
    misfit = ca.sumsqr(tank(x0=1, p=guess)["xf"].T - 1 / (1 + 0.7 * ca.DM([1, 2])))
    for options in {}, {"ipopt.hessian_approximation": "limited-memory"}:
        solver = ccsolve.casadi.nlpsol("fit", {"x": guess, "f": misfit}, BRIEF | options)
        assert float(solver(x0=2, lbx=0, ubx=3)["x"]) == pytest.approx(0.7, abs=1e-4) and solver.stats()["success"]


def test_integers_are_chosen_anew_at_each_call():
    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "p": P, "f": (x[0] - P) ** 2 + (x[1] - x[0] / 2) ** 2}
    solver = ccsolve.casadi.nlpsol("solver", nlp, {"discrete": [True, False], "max_launches": 10})
    for p, nearest in (2.8, 3), (5.2, 5):
        assert_allclose(solver(p=p, lbx=0, ubx=9)["x"].nonzeros(), [nearest, nearest / 2], atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "status"), [({"ubg": -1}, "Infeasible_Problem_Detected"), ({}, "Diverging_Iterates")]
)
def test_a_failure_raises_only_if_asked(arguments, status):
    lenient, strict = (both({"x": X, "f": X, "g": X**2}, error_on_fail=flag)[0] for flag in (False, True))
    assert lenient(**arguments)["lam_g"].shape == (1, 1)
    with pytest.raises(RuntimeError, match=status):
        strict(**arguments)
    for solver in lenient, strict:
        assert (solver.stats()["success"], solver.stats()["return_status"]) == (False, status)


def test_the_solver_is_a_casadi_function():
    ours, theirs = both(ca.Function("nlp", [X, P], [(X - P) ** 2, 2 * X], ["x", "p"], ["f", "g"]))
    assert (ours.name_in(), ours.name_out()) == (theirs.name_in(), theirs.name_out())
    assert float(ours(0, 3, -9, 9, -9, 4, 0, 0)[0]) == pytest.approx(2)
    target = ca.MX.sym("target")
    assert float(ca.Function("policy", [target], [ours(p=target)["x"]])(-7)) == pytest.approx(-7)


def test_bad_input_is_named():
    nlp = {"x": X, "f": X**2}
    solver = both(nlp)[0]
    for arguments, cause in ({"lbx": 1, "ubx": 0}, r"lbx\[0\] = 1"), ({"x0": np.nan}, "NaN"), ({"x1": 0}, "x1"):
        with pytest.raises(RuntimeError, match=cause):
            solver(**arguments)
    for arguments, cause in [
        (("ipopt", nlp), "leave out"),
        (({"x": X, "h": X},), "dict of x"),
        (({"x": X, "f": ca.vertcat(X, X)},), "scalar"),
        ((nlp, {"discrete": [True, True]}), "each of the 1"),
        ((nlp, {"time_limt": 1}), "time_limit"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            ccsolve.casadi.nlpsol("solver", *arguments)
    with pytest.warns(UserWarning, match="iteration_callback"):
        ccsolve.casadi.nlpsol("solver", nlp, {"iteration_callback": print})


def garden():
    opti = ca.Opti()
    sides, depth, fence = opti.variable(2, 2), opti.variable(), opti.parameter()
    rows = [
        ca.sum2(sides) <= fence,
        opti.bounded(0.5, depth, fence / 4),
        sides[0, 0] == 2 * depth,
        ca.vec(sides) >= 0.1,
    ]
    opti.minimize(-ca.sum1(ca.log(ca.vec(sides))) - 3 * depth)
    opti.subject_to(rows[0], 4)
    opti.subject_to(rows[1:])
    opti.set_linear_scale(depth, 5, 1)
    opti.set_initial(sides, 1)
    opti.solver("ipopt", SILENT)
    return opti, fence, [sides, depth * fence, opti.f, opti.lam_g, *map(opti.dual, rows)]


def test_opti_gives_ipopts_values_and_duals():
    (opti, fence, wanted), (twin, twin_fence, twin_wanted) = garden(), garden()
    solutions = []
    for length in 6, 7:
        opti.set_initial(solutions[-1][0].value_variables() if solutions else [])
        opti.set_value(fence, length)
        twin.set_value(twin_fence, length)
        solutions.append((ccsolve.casadi.solve(opti, **BRIEF), twin.solve()))
    assert [ours.stats()["method"] for ours, _ in solutions] == ["auto", "warm-start"]
    for ours, theirs in *solutions, (opti, twin):
        for own, other in zip(wanted, twin_wanted):
            assert type(ours.value(own)) is type(theirs.value(other))
            assert_allclose(ours.value(own), theirs.value(other), atol=1e-5)
    assert ccsolve.solve(opti, max_launches=2).objective == pytest.approx(twin.value(twin.f))


def test_opti_follows_changes_and_raises_on_failure():
    opti = ca.Opti()
    x, goal = opti.variable(), opti.parameter()
    opti.minimize((x - goal) ** 2)
    with pytest.raises(RuntimeError, match="set_value"):
        ccsolve.casadi.solve(opti)
    opti.set_value(goal, 3.2)
    changes = [lambda: None, lambda: opti.subject_to(x <= 2.5), lambda: opti.set_domain(x, "integer")]
    for change, expected in zip(changes, [3.2, 2.5, 2]):
        change()
        assert ccsolve.casadi.solve(opti, **BRIEF).value(x) == pytest.approx(expected)
    opti.subject_to(x >= 4)
    with pytest.raises(RuntimeError, match="Infeasible"):
        ccsolve.casadi.solve(opti, **BRIEF)
    assert np.isfinite(opti.debug.value(x))


@pytest.mark.parametrize(("more", "cause"), [({"g": X}, "lbg, ubg"), ({"p": P}, "parameters"), ({"lb": 0}, "'lb'")])
def test_load_refuses_an_incomplete_nlp(more, cause):
    with pytest.raises(ccsolve.ModelError, match=cause):
        ccsolve.load({"x": X, "f": X**2} | more)
