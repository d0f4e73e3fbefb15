import numpy as np
import pyomo.environ as pyo
import pytest
from algebra import INF, Program, total, variables
from numpy.testing import assert_allclose, assert_array_equal
from problems import HS071_OPTIMUM, hs071

import ccsolve
from ccsolve.model.sources.nl_file import compile_file, parse
from ccsolve.model.sources.pyomo import compile_pyomo
from ccsolve.presolve.scales import scaling_of

UNITS = np.array([1e-6, 1e4, 1e-3, 1e7])


def hs071_in_odd_units():
    a, b, c, d = x = [v / float(unit) for v, unit in zip(variables(4), UNITS)]
    rows = [(25e-9, 1e-9 * a * b * c * d, INF), (4e3, 100 * total(v**2 for v in x), 4e3)]
    return Program(4, rows, 1e-8 * (a * d * (a + b + c) + c), UNITS, 5 * UNITS)


def test_sizes_are_found_from_the_rows_alone():
    x, y, z = variables(3)
    rows = [(1e-12, x * x, 1e-12), (0, y - 1e10 * x, 0), (1, y * z, 1)]
    typical = scaling_of(Program(3, rows).compile()).typical
    assert_allclose(np.log10([*typical.variables, *typical.rows]), [-6, 4, -4, -12, 4, 0], atol=1)


def test_a_model_in_ordinary_units_keeps_them():
    assert scaling_of(hs071().compile()).preferred.are_ones


@pytest.mark.parametrize("solver", ["ipopt", "slsqp", "barrier"])
def test_every_solver_works_in_scaled_units(solver):
    model = hs071_in_odd_units().load()
    result = ccsolve.solve(model, x0=[1, 5, 5, 1] * UNITS, local_solver=solver, max_launches=1)
    assert result.optima[0].converged and 1e8 * result.objective == pytest.approx(HS071_OPTIMUM)


def test_the_suffix_of_an_nl_file_sets_the_sizes():
    suffixes = b"S4 1 scaling_factor\n2 0.5\nS5 1 scaling_factor\n1 64\nS2 1 scaling_factor\n0 4\n"
    problem = compile_file(parse(hs071().nl().replace(b"C0\n", suffixes + b"C0\n"), "test"), "test", None, None)
    assert_array_equal(problem.scaling_factors, [0, 0, 0.5, 0, 0, 64, 4])
    typical = scaling_of(problem).typical
    assert (typical.variables[2], typical.rows[1], typical.objective) == (2, 1 / 64, 0.25)


@pytest.mark.parametrize("direction", [pyo.Suffix.EXPORT, pyo.Suffix.IMPORT_EXPORT])
def test_a_pyomo_suffix_reaches_the_problem_and_leaves_the_units_alone(direction):
    m = pyo.ConcreteModel()
    m.x, m.scaling_factor = pyo.Var(bounds=(0, None)), pyo.Suffix(direction=direction)
    m.row, m.cost = pyo.Constraint(expr=m.x**2 >= 4e-12), pyo.Objective(expr=m.x)
    m.scaling_factor[m.x], m.scaling_factor[m.row], m.scaling_factor[m.cost] = 1e6, 1e12, 1e5
    assert_array_equal(compile_pyomo(m).problem.scaling_factors, [1e6, 1e12, 1e5])
    result = ccsolve.solve(m, max_launches=5)
    assert_allclose([*result.x, result.objective, *result.multipliers], [2e-6, 2e-6, 2.5e5], rtol=1e-5)
