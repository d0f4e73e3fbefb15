import itertools
import math

import numpy as np
import pytest
from algebra import INF, Program, log, sin, sqrt, total, variables
from numpy.testing import assert_allclose
from problems import (
    overdetermined,
    plants,
    plants_optimum,
    rastrigin,
)

import ccsolve


def test_auto_leaves_a_symmetric_start():
    x, y = variables(2)
    result = ccsolve.solve(Program(2, [(-INF, x + y, 10)], -(x**2 + y**2), 0, 100).load(), x0=[2, 2])
    assert result.objective == pytest.approx(-100)
    assert_allclose(sorted(o.x.tolist() for o in result.optima), [[0, 10], [10, 0]], atol=1e-5)


@pytest.mark.parametrize("bound", [INF, 5])
def test_auto_names_contradicting_rows(bound):
    x, y = variables(2)
    rows = [(1, y - x, INF), (-INF, sin(x), 2), (0, x - y, INF)]
    result = ccsolve.solve(Program(2, rows, x, -bound, bound).load(None, ["ahead", "idle", "behind"]))
    assert (result.feasible, result.status, result.optima) == (False, "infeasible", [])
    assert "ahead, behind." in result.message
    assert {row.name for row in result.violated_rows} == {"ahead", "behind"}
    assert result.max_violation == pytest.approx(0.5, abs=0.01)


def test_infeasibility_is_not_claimed_without_a_proof():
    x, y = variables(2)
    result = ccsolve.find_feasible(
        Program(2, [(0.6, sin(x) * sin(x + math.pi / 2), INF), (0, log(-1 - y * y + x - x), 0)]).load()
    )
    assert (result.feasible, result.status) == (False, "finished")
    assert "Could not be evaluated: c[1]" in result.message


@pytest.mark.parametrize("n_integers", [0, 1])
def test_a_row_that_fixes_a_variable_keeps_its_multiplier(n_integers):
    x, y = variables(2)
    result = ccsolve.solve(Program(2, [(2, x, 2)], x**2 + (y - 1) ** 2, -5, 5, n_integers=n_integers).load())
    assert result.multipliers == pytest.approx([4], abs=1e-5)


def test_auto_solves_five_equations_in_three_unknowns():
    assert_allclose(ccsolve.find_feasible(overdetermined().load()).x, [1, 2, 3], atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_auto_finds_a_far_domain(seed):
    x, y = variables(2)
    a, b = ccsolve.find_feasible(Program(2, [(5, log(x - 1000) + sqrt(y - x), 5)]).load(), seed=seed).x
    assert math.log(a - 1000) + math.sqrt(b - a) == pytest.approx(5, abs=1e-6)


def test_auto_ends_no_worse_than_ipopt_from_the_users_start():
    """The barrier method and Ipopt go to different wells from some of these starts, and no arm gets a turn."""
    model = rastrigin(6).load()
    for x0 in np.random.default_rng(0).uniform(-5, 5, (8, 6)):
        alone = ccsolve.Ipopt()(model, ccsolve.Launch(x0=x0, lower=model.lower, upper=model.upper))
        assert ccsolve.solve(model, x0=x0, options={"patience": 0}).objective <= model.objective(alone.x) + 1e-6


def test_auto_on_integers_against_a_closed_form():
    assert ccsolve.solve(plants(12, 4).load(), max_launches=30).objective == pytest.approx(plants_optimum(12, 4))


def test_auto_on_a_pure_integer_model_against_enumeration(capfd):
    x = variables(4)
    problem = Program(
        4,
        [(30, x[0] * x[1] + x[2] * x[3], 31)],
        total(sin(3 * v + j) * v for j, v in enumerate(x)),
        0,
        7,
        True,
        n_integers=4,
    )
    values = np.array([problem.values(point) for point in itertools.product(range(8), repeat=4)])
    assert ccsolve.solve(problem.load()).objective == pytest.approx(values[abs(values[:, 0] - 30.5) < 1, 1].max())
    assert capfd.readouterr() == ("", "")
