"""Seeded random models. CCSOLVE_TEST_MODELS sets how many the first test draws, for a long run."""

import os

import numpy as np
import pytest
from algebra import INF, Program, cos, exp, log, sqrt, total, value, variables
from scipy.optimize import nnls

import ccsolve
from cc_core.support.clock import Clock
from ccsolve.certify.infeasibility import prove_by_linear_rows, prove_by_propagation

TERMS = [lambda a, b: a * b, lambda a, b: a**2, lambda a, b: a / b, lambda a, b: sqrt(a * a), lambda a, b: log(a * a)]


def planted(seed):
    """A model round a point that satisfies it, with coefficients from 1e-6 to 1e6; and that point."""
    rng = np.random.default_rng(seed)
    n, nonlinear_share = int(rng.integers(2, 8)), rng.choice([0, 0.3])
    v, point = variables(n), rng.choice([-1, 1], n) * 10 ** rng.uniform(-3, 3, n)

    def term(j):
        shape = TERMS[rng.integers(len(TERMS))](v[j], v[rng.integers(n)]) if rng.random() < nonlinear_share else v[j]
        return float(rng.choice([-1, 1]) * 10 ** rng.uniform(-6, 6)) * shape

    rows = []
    for _ in range(rng.integers(1, 2 * n + 1)):
        row = total(map(term, rng.choice(n, rng.integers(1, n + 1), replace=False)))
        level = value(row, point.tolist())
        rows.append([(level, row, level), (level, row, INF), (-INF, row, level)][rng.integers(3)])
    below, above = rng.choice([0, 0.5, 100, INF, INF], (2, n)) * abs(point)
    return Program(n, rows, None, point - below, point + above), point


def test_a_model_with_a_feasible_point_is_never_infeasible():
    """The provers are called directly too, since a search that finds a point never asks them."""
    n_models, n_tested, refuted = int(os.environ.get("CCSOLVE_TEST_MODELS", 200)), 0, []
    for seed in range(n_models):
        program, point = planted(seed)
        problem = program.compile()
        if problem.max_violation(point) <= 1e-6:  # the rounding of huge terms can spoil the planting
            n_tested += 1
            status = ccsolve.find_feasible(ccsolve.Model(problem), max_launches=2, threads=1).status
            if (
                status == "infeasible"
                or prove_by_propagation(problem, 1e-6)
                or prove_by_linear_rows(problem, 1e-6, Clock())
            ):
                refuted.append(seed)
    assert refuted == [] and n_tested > 0.9 * n_models


def in_random_units(rng, n):
    """The variables' units, the variables as plain numbers near 1, and the objective's unit."""
    units = 10 ** rng.uniform(-4, 4, n)
    return units, [v / float(unit) for v, unit in zip(variables(n), units)], float(10 ** rng.uniform(-6, 6))


def mixture(rng, u):
    return total(float(rng.normal()) * a for a in u)


@pytest.mark.parametrize("seed", range(20))
def test_a_strictly_convex_model_has_one_optimum(seed):
    rng = np.random.default_rng(seed)
    _, u, weight = in_random_units(rng, n := int(rng.integers(2, 6)))
    cost = total((a - float(rng.normal())) ** 2 for a in u) + exp(mixture(rng, u)) + mixture(rng, u) ** 4
    rows = [(-INF, mixture(rng, u), 0.1), (-INF, total(a**2 for a in u), 2), (0, mixture(rng, u), 0)][: seed % 4]
    result = ccsolve.solve(Program(n, rows, weight * cost).load(), max_launches=40, threads=1)
    assert [optimum.converged for optimum in result.optima] == [True]


@pytest.mark.parametrize("seed", range(15))
def test_each_listed_optimum_passes_an_independent_check(seed):
    """By differences of the plain Python formulas, in the units in which the model was drawn."""
    rng = np.random.default_rng(seed)
    units, u, weight = in_random_units(rng, n := int(rng.integers(2, 5)))
    cost = total(cos(3 * a + float(rng.normal())) for a in u) + 0.3 * mixture(rng, u) * mixture(rng, u)
    row_unit = float(10 ** rng.uniform(-6, 3))
    program = Program(
        n, [(-INF, row_unit * total(a**2 for a in u), 6 * row_unit)], weight * cost, -2 * units, 2 * units
    )

    def values(z):
        return program.values(z * units) / [row_unit, weight]

    optima = ccsolve.solve(program.load(), max_launches=40, threads=1).optima
    assert optima and all(optimum.converged for optimum in optima)
    for optimum in optima:
        z = optimum.x / units
        (row, here), slopes = values(z), np.array([values(z + h) - values(z - h) for h in 1e-6 * np.eye(n)]) / 2e-6
        normals = np.column_stack([slopes[:, 0] * (row > 6 - 1e-3), np.diag(np.sign(z) * (abs(z) > 2 - 1e-3))])
        pressures, residual = nnls(normals, -slopes[:, 1])
        assert row <= 6 + 1e-8 and residual < 1e-3
        assert -optimum.multipliers[0] * row_unit / weight == pytest.approx(pressures[0], abs=1e-3)
        near = np.array([values((z + step).clip(-2, 2)) for step in 3e-3 * rng.normal(size=(40, n))])
        assert not ((near[:, 0] <= 6) & (near[:, 1] < here - 1e-6)).any()
    points = np.array([optimum.x / units for optimum in optima])
    assert np.count_nonzero(abs(points[:, None] - points).max(axis=2) < 1e-2) == len(points)
