"""A certificate needs evidence in every direction. Each false optimum here has a true neighbour that must pass."""

import math

import numpy as np
import pytest
from algebra import Expr, Program, exp, log, total, variables
from cases import INF, Case, equal, hidden, largest, size

import ccsolve

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # NumPy's, outside a domain
both = pytest.mark.parametrize("through", ["nl", "opaque"])


def arctanh(f, a):
    return np.arctanh(a) if f is np else Expr(47, a)


def in_box(cost, rows=None):
    return Case(2, cost, rows, 50, 90, [72, 66])


POLES = {
    "logarithm": in_box(lambda f, x, y: f.log(x - 60) + (y - 70) ** 2),
    "weak": in_box(lambda f, x, y: 0.01 * f.log(x - 60) + (y - 70) ** 2),
    "oblique": in_box(lambda f, x, y: f.log(x - y) + 0.002 * (y - 70) ** 2),
    "two at once": in_box(lambda f, x, y: f.log(x - 60) + f.log(80 - y)),
    "round": in_box(lambda f, x, y: f.log(100 - (x - 70) ** 2 - (y - 70) ** 2)),
    "two-sided": in_box(lambda f, x, y: f.log((x - 61.3) ** 2) + (y - 70) ** 2),
    "arctanh": in_box(lambda f, x, y: arctanh(f, (x - 70) / 7) + 0.002 * (y - 70) ** 2),
    "inverse root": in_box(lambda f, x, y: -1 / f.sqrt(x - 60) + (y - 70) ** 2),
    "on a row": in_box(lambda f, x, y: f.log(x - y) + 0.002 * (y - 70) ** 2, lambda f, x, y: [(0, x - y, INF)]),
    "on a bound": in_box(lambda f, x, y: f.log(x - 50) + (y - 70) ** 2),
    "in a row": Case(2, lambda f, x, t: t, lambda f, x, t: [equal(t - f.log(x - 60))], [50, -INF], [90, INF], [61, 0]),
}
INFIMA = {
    "decay": Case(2, lambda f, x, y: 7 + f.exp(-2 * x) + (y - 2) ** 2, None, 0, [INF, 5], [1, 1]),
    "to the left": Case(2, lambda f, x, y: 1e4 + f.exp(x) + (y - 2) ** 2, x0=[1, 1]),
    "saturation": Case(2, lambda f, x, y: -x / (2 + x) + (y - 2) ** 2, None, 0, [INF, 5], [1, 1]),
    "terms that cancel": Case(2, lambda f, x, y: 2 + f.sqrt(x**2 + 3) - x + (y - 2) ** 2, x0=[1, 1]),
    "bell": Case(2, lambda f, x, y: 3 + f.exp(-(x**2)) + (y - 2) ** 2, x0=[1, 1]),
    "diagonal": Case(2, lambda f, x, y: 3 + f.exp(-x - y) + (x - y) ** 2, x0=[1, 0]),
    "separable classes": Case(
        2, lambda f, x, y: 2 + f.log(1 + f.exp(-x - 2 * y)) + f.log(1 + f.exp(y - 3 * x)), x0=[0, 0]
    ),
    "in a row": Case(2, lambda f, x, t: t, lambda f, x, t: [(4, t - f.exp(-x), INF)], x0=[1, 6]),
}
MINIMA = {  # each model, with its least cost
    "root at the domain's edge": (in_box(lambda f, x, y: f.sqrt(x - 60) + (y - 70) ** 2), 0),
    "root at a bound": (in_box(lambda f, x, y: f.sqrt(x - 50) + (y - 70) ** 2), 0),
    "logarithm at a bound": (Case(2, lambda f, x, y: f.log(x) + (y - 2) ** 2, None, 1e-9, 5, [1, 1]), math.log(1e-9)),
    "entropy": (Case(1, lambda f, x: x * f.log(x) + 12 * x, None, 0, 1, [0.5]), -math.exp(-13)),
    "decay to a bound": (Case(2, lambda f, x, y: 7 + f.exp(-x) + (y - 2) ** 2, None, 0, 200, [1, 1]), 7),
    "decay to a row": (Case(1, lambda f, x: 7 + f.exp(-x), lambda f, x: [(-INF, 2 * x, 400)], x0=[1]), 7),
    "hinge": (Case(2, lambda f, x, y: 7 + largest(f, [3 - x, 0]) + (y - 2) ** 2, x0=[0, 0]), 7),
    "squared hinge": (Case(2, lambda f, x, y: 7 + largest(f, [3 - x, 0]) ** 2 + (y - 2) ** 2, x0=[0, 0]), 7),
    "unused variable": (Case(2, lambda f, x, y: f.exp(y) - y + 0 * x, x0=[1, 1]), 1),
    "narrow cone": (Case(2, lambda f, x, y: 300 * size(f, x - 1.3 * y) + size(f, x + y - 23), x0=[0, 0]), 0),
    "lasso": (Case(2, lambda f, x, y: (x + y - 3) ** 2 + (x - 1) ** 2 + size(f, x) + 4 * size(f, y), x0=[0, 1]), 3.875),
    "three pieces whose differences cancel": (
        Case(3, lambda f, x, y, z: largest(f, [x, y, z]) - 0.5 * (x + y + z), None, -1, 1, [0, 0, 0]),
        -0.5,
    ),
    "concave kink": (Case(1, lambda f, x: x**2 - largest(f, [-x, 0]), x0=[1]), -0.25),
    "kink in a row": (
        Case(2, lambda f, x, y: -x - 0.9 * y, lambda f, x, y: [(-INF, size(f, x) + size(f, y), 2)], x0=[0, 1]),
        -2,
    ),
    "kink on a circle": (
        Case(
            2,
            lambda f, x, y: largest(f, [x, y]),
            lambda f, x, y: [equal(x**2 + y**2, 2)],
            upper=0.5,
            x0=[-math.sqrt(2), 0],
        ),
        -1,
    ),
}


@both
@pytest.mark.parametrize("name", POLES)
def test_a_point_beside_a_pole_is_in_doubt(name, through):
    answer = POLES[name].solve(through, max_launches=3, launch_time_limit=0.1)
    assert not answer.success and (answer.unbounded or "in doubt" in answer.message)


@both
@pytest.mark.parametrize("name", INFIMA)
def test_a_slope_that_fades_below_rounding_is_in_doubt(name, through):
    answer = INFIMA[name].solve(through, max_launches=3, launch_time_limit=0.1)
    assert (answer.success, answer.unbounded, list(answer.costs)) == (False, False, [])
    assert "in doubt" in answer.message


@pytest.mark.parametrize("is_in_a_row", [False, True])
def test_a_slope_that_fades_in_a_large_model_is_in_doubt(is_in_a_row):
    *others, x, y = variables(2002)
    rows = [(0, y - exp(-x), 0)] if is_in_a_row else []
    cost = 1 + total((v - 1) ** 2 for v in others) + (y if is_in_a_row else exp(-x) + y**2)
    model = Program(2002, rows, cost, x0=np.ones(2002)).load()
    result = ccsolve.solve(model, max_launches=2, threads=1, options={"without": "ipopt"})
    assert "levels off towards infinity" in result.message


@both
@pytest.mark.parametrize("name", MINIMA)
def test_a_true_minimum_of_the_same_look_is_certified(name, through):
    case, cost = MINIMA[name]
    answer = case.solve(through, max_launches=3, launch_time_limit=0.1)
    assert answer.success, answer.message
    assert answer.cost == pytest.approx(cost, abs=1e-4)


@both
def test_an_oblique_edge_of_the_domain_is_no_evidence(through):
    answer = in_box(lambda f, x, y: f.sqrt(x - y) + 0.002 * (y - 80) ** 2).solve(
        through, max_launches=2, launch_time_limit=0.1
    )
    assert not answer.success or answer.cost < 1e-4


@both
def test_a_slope_that_fades_along_a_kink(through):
    case = Case(2, lambda f, x, y: 7 + f.exp(-x) + size(f, x - y), x0=[1, 0])
    answer = case.solve(through, max_launches=1, launch_time_limit=0.1)
    assert not answer.success or (through == "opaque" and answer.cost == pytest.approx(7, rel=2e-6))


@both
def test_a_bent_ridge_of_kinks(through):
    case = Case(2, lambda f, x, y: 8 * size(f, y - x**2) + (1 - x) ** 2, x0=[-1, 1])
    answer = case.solve(through, max_launches=2, launch_time_limit=0.1)
    assert answer.cost < 1e-6 if answer.success else through == "opaque"


@both
def test_an_ill_conditioned_minimax_fit(through):
    """The best polynomial of degree 5 misses t^6 by 2^-5, at the extrema of Chebyshev's polynomial."""
    times = np.cos(np.pi * np.arange(37) / 36).tolist()

    def misfit(f, *c):
        if f is np:
            return abs(np.polyval(c[::-1], times) - np.power(times, 6)).max()
        return largest(f, [size(f, sum(c[k] * t**k for k in range(6)) - t**6) for t in times])

    answer = Case(6, misfit, x0=np.zeros(6)).solve(through, max_launches=1, launch_time_limit=0.1)
    assert answer.success and answer.cost == pytest.approx(2**-5, rel=1e-4)


@pytest.mark.parametrize("n", [3, 16])
def test_a_staircase_is_followed_down_a_narrow_valley(n):
    def stairs(x):
        gaps = hidden(x) - 2
        return round(float(30 * np.diff(gaps) @ np.diff(gaps) + gaps.mean() ** 2), 3)

    found = ccsolve.minimize(stairs, np.ones(n), threads=1, max_launches=1)
    assert found.success and found.fun <= 2e-3


def test_a_saddle_with_one_way_down_among_many_variables():
    weights = np.r_[-0.02, np.linspace(0.01, 3, 29) ** 2]
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 30)))[0]

    def saddle(x):
        z = turn @ hidden(x)
        return weights @ z**2 + 0.01 * z[0] ** 4

    found = ccsolve.minimize(saddle, np.zeros(30), threads=1, max_launches=1)
    assert not found.success or found.fun == pytest.approx(-0.01, rel=1e-3)


def test_a_kink_in_too_many_variables_says_so():
    found = ccsolve.minimize(lambda x: abs(hidden(x) - 1).max(), np.zeros(120), max_launches=1, launch_time_limit=0.1)
    assert not found.success or found.fun < 1e-6
    assert found.success or "in doubt" in found.message


COMPACT = {
    "bound of 1e22": Case(2, lambda f, x, y: -(x**4) - y**2, lambda f, x, y: [(-INF, x**4 + y**4 - x * y**3, 1e22)]),
    "bound of 1e40": Case(2, lambda f, x, y: -x - y, lambda f, x, y: [(-INF, x**2 + y**2, 1e40)]),
    "linear": Case(2, lambda f, x, y: -x - y, lambda f, x, y: [(-INF, x + 2 * y, 1e25)], 0),
    "steep cost": Case(2, lambda f, x, y: -f.exp(x), lambda f, x, y: [(-INF, x**2 + y**2 - x * y, 1e6)]),
}


@both
@pytest.mark.parametrize("name", COMPACT)
def test_a_large_compact_set_is_not_unbounded(name, through):
    case = COMPACT[name]
    case.x0 = [1, 1]
    assert not case.solve(through, max_launches=4, launch_time_limit=0.1).unbounded


@pytest.mark.parametrize("trace", [1e-7, 4e-11, 2e-13])
@pytest.mark.parametrize("is_share", [False, True])
def test_the_dual_of_a_trace_amount_near_its_bound(trace, is_share):
    x, y = variables(2)
    rows = [equal(x / y, trace / 3) if is_share else equal(x, trace), equal(y, 3)]
    result = ccsolve.solve(Program(2, rows, x * log(x / y) + y * log(y), 1e-16).load(), max_launches=3, threads=1)
    assert result.optima[0].converged
    assert result.multipliers[0] == pytest.approx((1 + math.log(trace / 3)) * (3 if is_share else 1), rel=1e-4)
