"""What is listed as an optimum is one, and is listed once."""

import math
import zlib

import numpy as np
import pytest
from algebra import Program, exp, variables
from cases import INF, Case, equal, size

import ccsolve
from cc_core.support.clock import Clock
from ccsolve.certify.accuracy import Polisher
from ccsolve.certify.optimum import certify_optimum
from ccsolve.model.point import judge

both = pytest.mark.parametrize("through", ["nl", "scipy"])


OPTIMA = {  # each model, with the costs of all its local minima
    "convex": (Case(2, lambda f, x, y: f.exp(x) - 3 * x + (y + 2) ** 2), [3 - 3 * math.log(3)]),
    "saddle": (Case(2, lambda f, x, y: x * y, None, -1, 1, [0, 0]), [-1, -1]),
    "inflection": (Case(1, lambda f, x: x**3, None, -1, 2, [1]), [-1]),
    "flat corner": (Case(3, lambda f, x, y, z: -x * y * z, None, 0, 1, [0, 0, 0]), [-1]),
    "flat saddle": (Case(3, lambda f, x, y, z: x**4 + y**4 - z**4, None, -1, 1, [0, 0, 0]), [-1, -1]),
    "bent saddle": (Case(2, lambda f, x, y: (y - x**2) * (y - 2 * x**2), None, -1, 1, [0, 0]), [-0.125] * 2),
    "crest": (Case(1, lambda f, x: f.cos(x), None, -1, 4, [0]), [-1, math.cos(1)]),
    "cone": (Case(2, lambda f, x, y: -f.sqrt(x**2 + y**2), None, 0, [3, 4], [0, 0]), [-5]),
    "top of a circle": (Case(2, lambda f, x, y: x, lambda f, x, y: [equal(x**2 + y**2, 1)], x0=[1, 0]), [-1]),
    "straight valley": (Case(2, lambda f, x, y: (x + y - 1) ** 2), [0]),
    "ring": (Case(2, lambda f, x, y: (x**2 + y**2 - 1) ** 2, x0=[0, 0]), [0]),
    "plateau": (Case(2, lambda f, x, y: -f.exp(-((x - 1) ** 2) - y**2), None, -50, 50, [0, 0]), [-1]),
    "tail": (Case(1, lambda f, x: -x * f.exp(-x), None, 0, x0=[3]), [-1 / math.e]),
    "kink": (Case(2, lambda f, x, y: f.sqrt((x - 2) ** 2 + (y + 1) ** 2), x0=[0, 0]), [0]),
    "ridge of kinks": (Case(2, lambda f, x, y: size(f, x - 1) + 2 * size(f, x + y), x0=[0, 0]), [0]),
    "repeated row": (
        Case(2, lambda f, x, y: x**2 + y**2, lambda f, x, y: [equal(x + y, 2), equal(2 * x + 2 * y, 4)]),
        [2],
    ),
    "far": (Case(1, lambda f, x: 1e-6 * x - f.sqrt(x), None, 0, x0=[1]), [-2.5e5]),
}


@both
@pytest.mark.parametrize("name", OPTIMA)
def test_the_list_holds_the_minima_and_nothing_else(name, through):
    case, costs = OPTIMA[name]
    answer = case.solve(through, max_launches=12 if "kink" in name else 40)
    assert answer.success
    assert answer.costs == pytest.approx(costs, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("size", 10.0 ** np.arange(4, 22, 2))
def test_multipliers_that_cancel_certify_nothing(size):
    x, y = variables(2)
    problem = Program(2, [(2, x + y, 2), (4, 2 * x + 2 * y, 4)], x**2 + y**2).compile()
    polisher, point = Polisher(problem, problem.bounds, 1e-6, Clock()), judge(problem, np.array([2.02, -0.02]), 1e-6)
    with np.errstate(all="ignore"):
        verdict = certify_optimum(polisher, point, size * np.array([-2.0, 1.0]))
    assert (verdict.is_optimum, verdict.point.cost) == (True, pytest.approx(2))


def test_a_cusp_is_one_optimum():
    answer = Case(2, lambda f, x, y: x, lambda f, x, y: [(-INF, y**2 - x**3, 0)], x0=[1, 0]).solve("nl")
    assert answer.success and answer.costs == pytest.approx([0], abs=1e-3)


def test_a_valley_that_falls_for_ever_is_not_listed():
    def beale(f, x, y):
        return (1.5 - x + x * y) ** 2 + (2.25 - x + x * y**2) ** 2 + (2.625 - x + x * y**3) ** 2

    assert Case(2, beale).solve("nl", max_launches=200).costs == pytest.approx([0], abs=1e-12)


def test_a_steep_start_does_not_hide_a_slope():
    x, y = variables(2)
    model = Program(2, [], exp(x) - 3 * x + (y + 2) ** 2, x0=[60, 20]).load()
    best = ccsolve.solve(model, local_solver="barrier", max_launches=1).optima[0]
    assert not best.converged or best.x == pytest.approx([math.log(3), -2])


def jitter(x):
    return zlib.crc32(x.tobytes()) / 2**32 - 0.5


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] + 0.5) ** 2


@pytest.mark.parametrize(
    ("function", "accuracy"),
    [
        (lambda x: bowl(x) + 1e-12 * jitter(x), 1e-8),
        (lambda x: bowl(x) + 1e-6 * jitter(x), 1e-4),
        (lambda x: float(np.float32(1 + bowl(x))) - 1, 1e-5),
        (lambda x: round(bowl(x), 6), 1e-4),
        (lambda x: abs(x - [1, 2]).max(), 1e-6),
        (lambda x: max(0, 1 - x[0]) + max(0, x[1] + 2), 1e-9),
        (lambda x: np.floor(abs(x)).sum(), 0),
        (lambda x: 0.0, 0),
    ],
    ids=["faint noise", "noise", "single precision", "rounded", "largest", "hinge", "steps", "constant"],
)
def test_the_minimum_of_a_rough_function_is_a_success(function, accuracy):
    found = ccsolve.minimize(function, [0, 0], bounds=[(-3, 3)] * 2, threads=1, max_launches=3)
    assert found.success and found.fun <= accuracy


def test_a_solvers_claim_of_convergence_is_tested():
    x, y = variables(2)
    model = Program(2, [], (x - 1) ** 2 + y**2, -5, 5).load()
    result = ccsolve.solve(model, "br-mcc", local_solver=lambda _, launch: launch.x0, max_launches=4)
    assert [optimum.objective for optimum in result.optima if optimum.converged] == pytest.approx([0], abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_slopes_that_overflow_beside_a_point_do_not_end_the_search(seed):
    x, y, z = variables(3)
    rows = [(-INF, 3 * x / (x + 0.5) - exp(y) + 3 * x, 1), (-INF, z**0.5, 1)]
    model = Program(3, rows, 0.04 * x - y - 2 * z**1.5, [-2, -1e6, -2], [3, 1e9, 3]).load()
    assert ccsolve.solve(model, seed=seed, max_launches=40).objective < -700  # exp overflows at 709.8
