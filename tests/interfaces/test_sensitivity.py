"""Derivatives of an optimum, against closed forms and against solving again."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import curve_fit

import ccsolve
from ccsolve.pyomo import in_place_of_ipopt

UNITS = [(1, 1, 1), (1e-6, 1e5, 1e-7), (1e6, 1e-4, 1e8)]  # of the variables, the rows and the objective
in_any_units = pytest.mark.parametrize("units", UNITS, ids=str)


def solved(m):
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert pyo.check_optimal_termination(pyo.SolverFactory("ccsolve").solve(m, options={"threads": 1}))
    return m


def plane(objective, rows=lambda x, y, p: [], units=UNITS[0], at=None, p=1.0):
    """Two variables and a Param, in the given units. It is solved, unless its point is given."""
    size, row_size, cost_size = units
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=p, mutable=True)
    m.x, m.y = (pyo.Var(initialize=size * start, bounds=(-9 * size, 9 * size)) for start in at or (0.7, 0.4))
    m.rows = pyo.ConstraintList()
    for lower, body, upper in rows(m.x / size, m.y / size, m.p):
        m.rows.add((lower, row_size * body, upper))
    if objective:
        m.cost = pyo.Objective(expr=cost_size * objective(m.x / size, m.y / size, m.p))
    return m if at else solved(m)


def can(sense=pyo.minimize):
    """The cheapest can of a given volume has r^3 = volume / (2 pi lid), where its lids cost `lid` times its side."""
    m = pyo.ConcreteModel()
    m.lid = pyo.Param(initialize=2, mutable=True)
    m.volume = pyo.Var(initialize=4 * np.pi)
    m.volume.fix()
    m.r, m.h = pyo.Var(bounds=(0.1, 30)), pyo.Var(within=pyo.NonNegativeReals, bounds=(0, 30))
    m.holds = pyo.Constraint(expr=np.pi * m.r**2 * m.h >= m.volume)
    m.loose = pyo.Constraint(expr=m.r + m.h <= 20 * m.lid)
    m.shape = pyo.Expression(expr=m.h / m.r + pyo.tanh(m.lid))
    m.cost = pyo.Objective(expr=int(sense) * 2 * np.pi * (m.lid * m.r**2 + m.r * m.h), sense=sense)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_every_kind_of_component(sense):
    m = solved(can(sense))
    found = ccsolve.sensitivity(m, [m.lid, m.volume])
    m.lid, m.r.value = 7, 5  # which must not matter now
    assert found.derivative(m.r, m.lid) == approx(-1 / 6, rel=1e-8)
    assert found.derivative("h", "volume") == approx(1 / (3 * np.pi), rel=1e-8)
    assert found.derivative(m.shape, m.lid) == approx(2 + np.cosh(2) ** -2, rel=1e-8)
    assert found.derivative(m.cost, m.lid) == approx(int(sense) * 2 * np.pi, rel=1e-8)
    assert found.derivative(m.cost, m.volume) == approx(int(sense) * 2, rel=1e-8)
    assert abs(found.derivative(m.holds, m.lid)) == approx(1 / 3, rel=1e-8)
    assert [found.derivative(c, m.volume) for c in (m.loose, m.lid, m.volume)] == [0, 0, 1]


def test_a_parameter_in_a_bound():
    m = can()
    m.shelf = pyo.Param(initialize=1.5, mutable=True)
    m.h.bounds = m.shelf / 10, m.shelf**2 - 1.25
    found = ccsolve.sensitivity(solved(m), m.shelf)  # h = 1 and r = 2 / sqrt(h), at a cost of 16 pi / h + 4 pi sqrt(h)
    assert [found.derivative(c, m.shelf) for c in (m.h, m.r, m.cost)] == approx([3, -3, -42 * np.pi], rel=1e-8)
    assert found.derivative(m.h, m.shelf, of_bound=True) == approx(93 * np.pi, rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_random_programs_against_solving_again(seed):
    rng = np.random.default_rng(seed)
    a, goal = rng.normal(size=(4, 6)), rng.normal(size=6)
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(2), initialize=dict(enumerate(rng.uniform(0.5, 1, 2))), mutable=True)
    m.feed = pyo.Var(range(2), initialize=0.3)
    m.feed[0].fix()
    m.x = pyo.Var(range(6), bounds=(-m.p[0], 0.8))
    sums = [sum(a[i, j] * m.x[j] for j in range(6)) for i in range(4)]
    m.rows = pyo.ConstraintList()
    for row in sums[0] == m.feed[0] * m.feed[1], (-m.p[1] / 9, sums[1], m.p[0] / 9), m.p[1] >= pyo.exp(sums[2]):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=sum((m.x[j] - goal[j] * m.p[j % 2]) ** 2 for j in range(6)) + m.feed[1] ** 2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    sweep = ccsolve.Sweep(m, threads=1)
    sweep.solve()
    found = ccsolve.sensitivity(sweep, [m.p, m.feed[0]])
    assert found.derivative(m.x, m.p).shape == (6, 2)
    for parameter in m.p[0], m.p[1], m.feed[0]:
        ends = []
        for change in 1e-3, -2e-3:
            parameter.value += change
            sweep.solve()
            ends.append(np.r_[[x.value for x in m.x.values()], [m.dual[row] for row in m.rows.values()], m.cost()])
        parameter.value += 1e-3
        slopes = np.hstack([found.derivative(c, parameter) for c in (m.x, m.rows, m.cost)])
        assert slopes == approx((ends[0] - ends[1]) / 2e-3, abs=3e-4, rel=1e-4)


@in_any_units
@pytest.mark.parametrize(
    ("objective", "rows", "slopes"),
    [
        (lambda x, y, p: -x - p * y, lambda x, y, p: [(None, x**2 + y**2 - 2, 0)], [-0.5, 0.5]),
        (None, lambda x, y, p: [(0, x**3 - p, 0), (0, y - x * p, 0)], [1 / 3, 4 / 3]),
        (lambda x, y, p: -x - y, lambda x, y, p: [(None, 2 * x + y - p, 0), (None, x + 2 * y - 1, 0)], [2 / 3, -1 / 3]),
        (lambda x, y, p: (x - p) ** 2 + 1e-7 * (y - x) ** 2, lambda x, y, p: [], [1, 1]),
        # These bounds are touched, but the parameter does not press on them.
        (lambda x, y, p: (x - p) ** 2 + y**2, lambda x, y, p: [(0, y, None)], [1, 0]),
        (lambda x, y, p: (x - p) ** 2 + y, lambda x, y, p: [(0, x * y, 0), (0, y, None)], [1, 0]),
        (lambda x, y, p: x + y, lambda x, y, p: [(0, x - p, 0), (0, x + y - p, 0), (0, y, None)], [1, 0]),
    ],
    ids=["disc", "square", "vertex", "shallow", "weak but still", "implied bound", "square with a cost"],
)
def test_closed_forms_in_any_units(objective, rows, slopes, units):
    m = plane(objective, rows, units)
    found = ccsolve.sensitivity(m, [m.p])
    assert [found.derivative(c, m.p) / units[0] for c in (m.x, m.y)] == approx(slopes, abs=1e-7)


@in_any_units
@pytest.mark.parametrize(
    ("objective", "rows", "at", "reason"),
    [
        (lambda x, y, p: (0.3 * x + 0.7 * y - p) ** 2, lambda x, y, p: [], None, "not isolated"),
        (lambda x, y, p: (x * y - p) ** 2, lambda x, y, p: [], (0.3, 1 / 0.3 + 1e-9), "not isolated"),
        (lambda x, y, p: (x**2 + y**2 - 2 * p) ** 2, lambda x, y, p: [], (2**0.5, 0), "not isolated"),
        (lambda x, y, p: x**2 + y**2, lambda x, y, p: [(0, x**2 + y**2 - p, 0)], None, "not isolated"),
        (lambda x, y, p: (x - p) ** 4 + y**2, lambda x, y, p: [], (1.0001, 0), "too flat"),
        (lambda x, y, p: x + y, lambda x, y, p: [(0, x + y - p, None), (0, x, None), (0, y, None)], (1, 0), "not isol"),
        (None, lambda x, y, p: [(0, x + y**3 - p, 0)], None, "not isolated"),
        (None, lambda x, y, p: [(0, x + y - p, 0), (0, 0.3 * (x + y - p), 0)], None, "not isolated|degenerate"),
        (None, lambda x, y, p: [(0, (x - 1) ** 2 + 1 - p, 0), (0, y - x, 0)], (1 + 1e-9, 1), "not isolated|degenerate"),
        (lambda x, y, p: x**2 + y**2, lambda x, y, p: [(0, x + y - p, 0), (0, (x + y) ** 2 - p, 0)], None, "dependent"),
        (lambda x, y, p: (x - p) ** 2 + y**2, lambda x, y, p: [(0, x - 1, None)], None, "one side"),
        (lambda x, y, p: (x - p) ** 2 + y**2, lambda x, y, p: [(0, x - 1, None)], (1 + 5e-5, 0), "one side"),
        (
            lambda x, y, p: x + y,
            lambda x, y, p: [(0, x, None), (0, y, None), (0, x + y + 1 - p, None)],
            None,
            "degener",
        ),
        (None, lambda x, y, p: [(0, x - p, 0), (0, y - abs(x - 1), 0)], None, "kink"),
        (None, lambda x, y, p: [(0, x - p, 0), (0, y - pyo.Expr_if(p >= 1, 2, 3), 0)], None, "jump"),
        (lambda x, y, p: (x - p) ** 2 + (x - 1) * abs(x - 1) / 2 + y**2, lambda x, y, p: [], (1, 0), "kink"),
        (lambda x, y, p: (x - p) ** 2 - y**2, lambda x, y, p: [], (1, 0), "no optimum"),
        (lambda x, y, p: (x - p) ** 2 + y**2, lambda x, y, p: [], (1.1, 0), "no optimum"),
        (None, lambda x, y, p: [(0, x - p, 0), (0, y - x, 0)], (1, 1.1), r"violates rows\[2\]"),
    ],
)
def test_it_says_why_there_is_no_derivative(objective, rows, at, reason, units):
    m = plane(objective, rows, units, at)
    with pytest.raises(ValueError, match=reason):
        ccsolve.sensitivity(m, [m.p]).derivative(m.x, m.p)


@pytest.mark.parametrize("seed", range(6))
def test_a_dependence_that_rounding_hides(seed):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(5, 4)) @ rng.normal(size=(4, 8))
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=0, mutable=True)
    m.x = pyo.Var(range(8), initialize=1)
    m.rows = pyo.Constraint(range(5), rule=lambda m, i: sum(a[i, j] * (m.x[j] - 1) for j in range(8)) == 0)
    m.cost = pyo.Objective(expr=sum((m.x[j] - 1 - a[0, j] - m.p) ** 2 for j in range(8)))
    with pytest.raises(ValueError, match="dependent"):
        ccsolve.sensitivity(m, [m.p])


def test_a_trace_beside_its_bound():
    m = pyo.ConcreteModel()
    m.k = pyo.Param(initialize=1e-14, mutable=True)
    m.acid, m.base = pyo.Var(bounds=(0, 1), initialize=1e-13), pyo.Var(bounds=(0, 1), initialize=0.1)
    m.water = pyo.Constraint(expr=pyo.log(m.acid) + pyo.log(m.base) == pyo.log(m.k))
    m.charge = pyo.Constraint(expr=m.base == m.acid + 0.1)
    assert ccsolve.sensitivity(m, [m.k]).derivative(m.acid, m.k) == approx(10, rel=1e-8)


def test_an_infinite_slope_at_a_bound():
    m = plane(lambda x, y, p: (x - p) ** 2 + y**0.6, at=(1, 1e-12))
    m.least = pyo.Param(initialize=0, mutable=True)
    m.y.setlb(m.least)
    found = ccsolve.sensitivity(m, [m.p, m.least])
    assert [found.derivative(c, m.p) for c in (m.x, m.y)] == approx([1, 0])
    with pytest.raises(ValueError, match="no derivative in least"):
        found.derivative(m.cost, m.least)


def test_integers_are_held_and_long_sums_stay_sparse():
    n = 400
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=n + 1, mutable=True)
    m.x, m.count = pyo.Var(range(n), initialize=2), pyo.Var(within=pyo.Integers, bounds=(0, m.p), initialize=2)
    m.cost = pyo.Objective(expr=sum(m.x[j] ** 2 for j in range(n)) + (sum(m.x.values()) - m.count * m.p) ** 2)
    found = ccsolve.sensitivity(m, [m.p])
    assert found.derivative(m.x, m.p) == approx(np.full(n, 2 / (n + 1)), rel=1e-8)
    assert found.derivative(m.count, m.p) == 0


def test_bad_arguments_are_named():
    m = can()
    m.steel, m.unused = pyo.Param(range(2), initialize=1), pyo.Var()
    with pytest.raises(ValueError, match="has no value"):
        ccsolve.sensitivity(m, [m.lid])
    solved(m)
    for wrong, message in (m.r, "r is neither"), (m.steel, "mutable"), ("tin", "tin"), (can().lid, "not a component"):
        with pytest.raises(ValueError, match=message):
            ccsolve.sensitivity(m, [wrong])
    with pytest.raises(ValueError, match="volume is not among"):
        ccsolve.sensitivity(m, [m.lid]).derivative(m.r, m.volume)
    with pytest.raises(ValueError, match="nothing determines"):
        ccsolve.sensitivity(m, [m.lid]).derivative(m.unused, m.lid)
    with pytest.raises(TypeError, match="expected a Pyomo model"):
        ccsolve.sensitivity("model.nl", [])


def test_a_sweep_of_a_loaded_model():
    m = can()
    m.volume.unfix()
    sweep = ccsolve.Sweep(ccsolve.load(m), threads=1)
    with pytest.raises(ValueError, match="no optimum yet"):
        ccsolve.sensitivity(sweep, ["volume"])
    sweep.solve(bounds={"volume": 4 * np.pi})
    found = ccsolve.sensitivity(sweep, ["volume", "holds"])
    assert [found.derivative(c, "volume") for c in ("h", "objective")] == approx([1 / (3 * np.pi), 2], rel=1e-8)
    assert found.derivative("objective", "holds") == approx(-2, rel=1e-8)  # Pyomo writes volume - pi r^2 h <= 0
    with pytest.raises(ValueError, match="r is not a parameter"):
        ccsolve.sensitivity(sweep, ["r"])


@pytest.mark.parametrize("is_called", [False, True])
def test_casadi_against_calling_again(is_called):
    ca = pytest.importorskip("casadi")
    from ccsolve.casadi import nlpsol

    x, p = ca.MX.sym("x", 3), ca.MX.sym("p", 2)
    grid = np.linspace(-3, 3, 9)
    square = ca.interpolant("square", "bspline", [grid], grid**2) if is_called else lambda t: t**2
    f = square(x[0] - p[0]) + (x[1] - 2) ** 2 + p[1] * x[2] * x[0]
    solver = nlpsol("solver", {"x": x, "p": p, "f": f, "g": ca.vertcat(p[1] * x[0] + x[1] ** 2, x[0] * x[1])})
    with pytest.raises(ValueError, match="no optimum"):
        ccsolve.sensitivity(solver, "p")
    given, at = {"x0": 1, "lbx": [0.1, 0, 0.2], "ubx": 2, "ubg": [2, 9]}, np.array([1.5, 0.8])
    solver(p=at, **given)
    found = ccsolve.sensitivity(solver, "p")
    for k, step in enumerate(1e-3 * np.eye(2)):
        above, below = solver(p=at + step, **given), solver(p=at - step, **given)
        for name in above:
            expected = (above[name] - below[name]).full().ravel() / 2e-3
            assert np.ravel(found.derivative(name, "p")[..., k]) == approx(expected, abs=1e-4)
    assert found.derivative("x[1]", "p[0]") == found.derivative("x", "p")[1, 0] != 0


TIMES = np.linspace(0.5, 6, 9)
LEVELS = 3 * np.exp(-0.6 * TIMES) + 0.05 * np.cos(7 * TIMES)


def decay(times, levels):
    m = pyo.ConcreteModel()
    m.theta = pyo.Var(["first", "rate"], bounds=(0, 10), initialize=1)
    m.level = pyo.Var(times)
    m.law = pyo.Constraint(times, rule=lambda m, t: m.level[t] == m.theta["first"] * pyo.exp(-m.theta["rate"] * t))
    m.misfit = pyo.Objective(expr=sum((m.level[t] - level) ** 2 for t, level in zip(times, levels)))
    return m


def inverse_hessian_of_the_decay(first, rate):
    """Of half the sum of squares, with the terms that Gauss-Newton drops."""
    fade = np.exp(-rate * TIMES)
    slopes, residuals = np.array([fade, -first * TIMES * fade]), first * fade - LEVELS
    mixed = -residuals @ (TIMES * fade)
    return np.linalg.inv(slopes @ slopes.T + [[0, mixed], [mixed, residuals @ (first * TIMES**2 * fade)]])


def test_the_covariance_of_a_fit_through_constraints():
    m = solved(decay(TIMES, LEVELS))
    expected = 0.01 * inverse_hessian_of_the_decay(*m.theta.extract_values().values())
    assert ccsolve.covariance(m, m.theta, variance=0.01) == approx(expected, rel=1e-6)
    m.theta["rate"].setub(0.5)
    ccsolve.Sweep(m, threads=1).solve()
    assert ccsolve.covariance(m, [m.theta["first"]]) == approx(np.array([[1 / np.exp(-TIMES).sum()]]), rel=1e-6)
    with pytest.raises(ValueError, match=r"theta\[rate\] has no variance"):
        ccsolve.covariance(m, [m.theta])
    with pytest.raises(ValueError, match="variance must"):
        ccsolve.covariance(m, [m.theta], variance=-1)


@in_any_units
def test_no_covariance_where_the_data_cannot_tell_variables_apart(units):
    best = 0.7, TIMES @ LEVELS / (TIMES @ TIMES) / 0.7
    m = plane(lambda x, y, p: sum((x * y * t - level) ** 2 for t, level in zip(TIMES, LEVELS)), units=units, at=best)
    with pytest.raises(ValueError, match=r"nothing determines (x, y|y, x)"):
        ccsolve.covariance(m, [m.x, m.y])


def test_parmest():
    pandas = pytest.importorskip("pandas")
    from pyomo.contrib.parmest import parmest
    from pyomo.contrib.parmest.experiment import Experiment

    class Reading(Experiment):
        def __init__(self, time, level):
            m = self.model = decay([time], [level])
            m.del_component(m.misfit)
            m.theta.fix()
            m.experiment_outputs, m.unknown_parameters, m.measurement_error = (pyo.Suffix() for _ in range(3))
            m.experiment_outputs[m.level[time]], m.measurement_error[m.level[time]] = level, None
            m.unknown_parameters.update((entry, pyo.ComponentUID(entry)) for entry in m.theta.values())

        def get_labeled_model(self):
            return self.model

    best, spread = curve_fit(lambda t, first, rate: first * np.exp(-rate * t), TIMES, LEVELS)
    readings = list(map(Reading, TIMES.tolist(), LEVELS.tolist()))
    estimator = parmest.Estimator(readings, obj_function="SSE", solver_options={"max_iter": 3000, "threads": 1})
    ipopt = type(pyo.SolverFactory("ipopt"))
    with in_place_of_ipopt():
        least, theta = estimator.theta_est()
        assert list(theta.values()) == approx(best, rel=1e-5)
        variance = ((best[0] * np.exp(-best[1] * TIMES) - LEVELS) ** 2).sum() / (len(TIMES) - 2)
        expected = variance * inverse_hessian_of_the_decay(*best)
        assert estimator.cov_est(method="reduced_hessian").to_numpy() == approx(expected, rel=1e-4)
        assert estimator.cov_est().to_numpy() == approx(spread, rel=1e-3)
        assert estimator.objective_at_theta(pandas.DataFrame([theta]))["obj"][0] == approx(least, rel=1e-5)
    assert type(pyo.SolverFactory("ipopt")) is ipopt
