import math

import pytest
from cases import INF, Case

both = pytest.mark.parametrize("through", ["nl", "scipy"])

UNBOUNDED = {
    "root": Case(1, lambda f, x: -f.sqrt(x), None, 0, x0=[1]),
    "logarithm": Case(1, lambda f, x: -f.log(x), None, 1, x0=[2]),
    "faint slope": Case(1, lambda f, x: -1e-12 * x, None, 0, x0=[1]),
    "beside a bowl": Case(2, lambda f, x, y: (x - 1) ** 2 - 1e-9 * y, None, [-INF, 0], x0=[0, 1]),
    "parabola": Case(2, lambda f, x, y: -x, lambda f, x, y: [(0, y - x**2, INF)], x0=[0, 1]),
}
NEVER_REACHED = {
    "reciprocal": Case(1, lambda f, x: 1 / x, None, 1, x0=[2]),
    "decay": Case(1, lambda f, x: f.exp(-x), x0=[2]),
    "hyperbola": Case(2, lambda f, x, y: x, lambda f, x, y: [(1, x * y, INF)], 0, x0=[1, 1]),
}
POLES = {
    "at a bound": Case(1, lambda f, x: f.log(x), None, 0, 1, [0.5]),
    "inside": Case(1, lambda f, x: 1 / x, None, -1, 1, [-0.5]),
}
HUGE = {
    "ellipse": (Case(2, lambda f, x, y: -f.exp(x), lambda f, x, y: [(-INF, x**2 + 4 * y**2, 6400)]), -math.exp(80)),
    "bowl": (Case(1, lambda f, x: x**2 - 2e12 * x, x0=[0]), -1e24),
    "late turn": (Case(1, lambda f, x: 1e-14 * x - f.log(x), None, 1, x0=[1]), 1 - math.log(1e14)),
}


@both
@pytest.mark.parametrize("name", UNBOUNDED)
def test_a_slow_fall_without_end_is_unbounded(name, through):
    answer = UNBOUNDED[name].solve(through)
    assert (answer.unbounded, answer.success, answer.costs) == (True, False, [])


@both
@pytest.mark.parametrize("name", NEVER_REACHED)
def test_an_infimum_at_infinity_is_neither_optimal_nor_unbounded(name, through):
    answer = NEVER_REACHED[name].solve(through)
    assert (answer.unbounded, answer.success) == (False, False)


@both
@pytest.mark.parametrize("name", POLES)
def test_a_pole_is_no_optimum(name, through):
    assert not POLES[name].solve(through).success


@pytest.mark.parametrize("name", HUGE)
def test_a_huge_optimum_is_not_unbounded(name):
    case, cost = HUGE[name]
    answer = case.solve("nl")
    assert answer.success and answer.cost == pytest.approx(cost, rel=1e-4)
