"""Models in physical units, where an absolute tolerance says nothing."""

import math

import numpy as np
import pytest
from algebra import Program, variables
from cases import INF, Case, equal
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import ccsolve
from ccsolve.results.report import is_solved

both = pytest.mark.parametrize("through", ["nl", "scipy"])


@both
@pytest.mark.parametrize(
    ("constants", "amount", "sodium"),
    [([1.8e-5], 0.1, 0), ([4.5e-7, 4.7e-11], 2e-3, 2e-3), ([7e-3, 6.3e-8, 4.5e-13], 0.01, 0.02)],
    ids=["acetic acid", "bicarbonate", "phosphate"],
)
def test_the_ph_of_a_solution(constants, amount, sodium, through):
    def rows(f, h, oh, *forms):
        steps = [equal(h * after - k * before) for k, before, after in zip(constants, forms, forms[1:])]
        charge = oh + sum(z * form for z, form in enumerate(forms)) - h
        return [equal(h * oh, 1e-14), *steps, equal(sum(forms), amount), equal(charge, sodium)]

    def net_charge(ph):
        shares = np.cumprod([1, *(k * 10**ph for k in constants)])
        return 10**-ph + sodium - 10 ** (ph - 14) - amount * np.average(range(len(shares)), weights=shares)

    n = len(constants) + 3
    answer = Case(n, None, rows, 0, x0=[1e-7] * n).solve(through)
    assert answer.success and -math.log10(answer.x[0]) == pytest.approx(brentq(net_charge, 0, 14), abs=1e-4)


@both
@pytest.mark.parametrize(
    ("signal", "times", "true", "start"),
    [
        (lambda f, t, a, b, c: a * f.exp(-((t - b) ** 2) / c), (3, 5), [4e-9, 3.8, 0.1], [6e-9, 4.1, 0.3]),
        (lambda f, t, a, b: a * f.exp(-t / b), (0, 5e-6), [3e-9, 1.2e-6], [1e-9, 2e-6]),
    ],
    ids=["peak", "decay"],
)
def test_a_small_signal_is_fitted(signal, times, true, start, through):
    def misfit(f, *p):
        return sum((signal(f, t, *p) - signal(math, t, *true)) ** 2 for t in np.linspace(*times, 15).tolist())

    answer = Case(len(true), misfit, x0=start).solve(through, max_launches=8)
    assert answer.success
    assert_allclose(answer.x, true, rtol=1e-3)


@both
@pytest.mark.parametrize(
    ("case", "x", "duals"),
    [
        (
            Case(2, lambda f, a, b: -2e-7 * a - 7e-7 * b, lambda f, a, b: [(-INF, a + 2 * b, 9)], 0, [5, 3]),
            [3, 3],
            [-2e-7],
        ),
        (Case(2, lambda f, x, y: x + y, lambda f, x, y: [(-INF, x**2 + y**2, 2e-10)]), [-1e-5] * 2, [-5e4]),
        (Case(2, lambda f, x, y: x + y, lambda f, x, y: [(1e-9, 1e-9 * x * y, INF)], 0), [1, 1], [1e9]),
        (Case(2, lambda f, x, y: 1e25 * (x + y), lambda f, x, y: [(-INF, x**2 + y**2, 2)]), [-1, -1], [-5e24]),
        (Case(2, lambda f, x, y: (1e-8 * x - 3) ** 2 + (1e9 * y - 2) ** 2), [3e8, 2e-9], []),
        (Case(2, lambda f, x, y: (x - 1) ** 2 + 1e-10 * (y - 5) ** 2, x0=[0, 0]), [1, 5], []),
    ],
    ids=["small profit", "small disc", "small row", "huge cost", "mixed sizes", "faint term"],
)
def test_the_point_and_its_duals_come_in_the_users_units(case, x, duals, through):
    answer = case.solve(through)
    assert answer.success
    assert_allclose([*answer.x, *answer.multipliers], x + duals, rtol=1e-3)


def test_a_point_that_leans_on_the_tolerance_does_not_displace_the_optimum():
    """A rectangle of 2 mm by 3 mm, with its area given twice. Within the tolerance, it could be nearly square."""
    x, y = variables(2)
    rows = [equal(x + y, 5e-3), equal(x * y, 6e-6), equal(3 * x * y, 18e-6)]
    result = ccsolve.solve(Program(2, rows, (1e3 * x - 2.4) ** 2, x0=[0, 0]).load(), max_launches=60)
    assert result.objective == pytest.approx(0.16) and result.multipliers is not None
    assert result.relative_violation < 1e-10 and result.optimality_error < 1e-5


def test_a_point_that_can_only_lean_is_feasible_and_no_success():
    x, y = variables(2)
    result = ccsolve.solve(Program(2, [(3e-9, 1e-9 * (x + y), INF)], x, 0, 1).load(rows=["trace"]), max_launches=20)
    assert result.feasible and not is_solved(result) and result.relative_violation > 0.01
    assert "trace" in result.message
