import numpy as np
import pytest
from algebra import INF, Program, exp, log, sin, sqrt, total, variables
from numpy.testing import assert_allclose
from problems import random_problem

import ccsolve
from ccsolve.integer.cuts import envelopes, first_tangents
from ccsolve.integer.factored import Factored
from ccsolve.integer.outer_approximation import OuterApproximation
from ccsolve.local.newton import Barrier
from ccsolve.local.protocol import Task


def mixed():
    """x is switched by a; a and b are binary."""
    x, y, z, a, b = variables(5)
    rows = [
        (-INF, x - 4 * a, 0),
        (-INF, 3 * x * x + exp(y - z) - log(1 + z) + a * (2 + x**2 - y), 90),
        (-50, y * z - 2 * (a * b) + b * sin(y) + sqrt(1 + x) + exp(b), 50),
    ]
    return Program(5, rows, sqrt(z + 1) + (y - 1) ** 2 / 4, [0, -2, 0, 0, 0], [4, 3, 5, 1, 1], n_integers=2)


@pytest.mark.parametrize("seed", range(20))
def test_the_columns_add_up_to_the_functions(seed):
    rng = np.random.default_rng(seed)
    program = random_problem(rng) if seed else mixed()
    with np.errstate(all="ignore"):
        factored, x = Factored(problem := program.compile()), rng.uniform(0.3, 0.9, program.n)
        x[problem.is_integer] = 1
        assert_allclose(factored.matrix @ factored.columns_at(x) + factored.constants, program.values(x), 1e-9, 1e-9)


def test_no_cut_removes_a_feasible_point():
    problem, rng = mixed().compile(), np.random.default_rng(0)
    factored, pool = problem.cached(Factored), first_tangents(problem)
    for x in problem.bounds.uniform(rng, 10):
        pool.add(x, in_perspective=True)
    points = problem.bounds.uniform(rng, 400)
    points[:, 3:] = np.rint(points[:, 3:])
    points[:, 0] *= points[:, 3]
    columns, ranges = np.array([factored.columns_at(x) for x in points]), factored.ranges(factored.box)
    assert not ranges.violation(columns).any()
    for matrix, limits in pool.cuts, envelopes(factored, ranges):
        gaps = matrix @ columns.T - limits[:, None]
        assert len(limits) > 10
        assert gaps.max() <= 1e-9


def test_terms_are_told_apart_by_their_curvature():
    x, y, z = variables(3)
    rows = [(-INF, x * x + x * y + y * y, 4), (-INF, exp(x) - log(z) + sin(3 * y), 4), (1, z**2, INF)]
    factored, at = Factored(Program(3, rows, x, [-3, -3, 0.5], 3).compile()), np.array([0.3, 0.7, 2.0])
    values = factored.columns_at(at)[3:]
    assert sorted(values[factored.is_convex.any(axis=0)]) == pytest.approx(sorted([0.79, np.exp(0.3), np.log(2)]))
    assert sorted(values[factored.is_doubtful.any(axis=0)]) == pytest.approx([np.sin(2.1), 4])


def test_outer_approximation_places_facilities_as_enumeration_does():
    rng, n_sites, n_customers = np.random.default_rng(2), 7, 6
    opening, carrying = rng.uniform(1, 3, n_sites), rng.uniform(1, 9, (n_customers, n_sites))
    v = variables(n_sites * (n_customers + 1))
    shares, is_open = np.reshape(np.array(v[:-n_sites], object), carrying.shape), v[-n_sites:]
    rows = [(1, total(line), 1) for line in shares]
    rows += [(-INF, share - own, 0) for line in shares for share, own in zip(line, is_open)]
    cost = total(float(c) * x * x for c, x in zip(carrying.flat, shares.flat))
    cost += total(float(c) * b for c, b in zip(opening, is_open))
    problem = Program(len(v), rows, cost, 0, 1, n_integers=n_sites).compile()
    choices = (np.arange(1, 2**n_sites)[:, None] >> np.arange(n_sites)) & 1
    best = (choices @ opening + (1 / (choices @ (1 / carrying.T))).sum(axis=1)).min()
    task = Task(x0=np.zeros(len(v)), bounds=problem.bounds)
    found = OuterApproximation(Barrier(), 0, np.inf, n_rounds=2, gap=1e-6)(problem, task)
    assert problem.violation_and_objective(found.x) == pytest.approx((0, best), abs=1e-5)


def test_a_sum_that_doubles_at_each_level_is_not_expanded_for_ever():
    x, b, *levels = variables(62)
    defined = [x * x, *(level + level for level in levels[:-1])]
    model = Program(2, [(1, x + b, INF)], 2.0**-59 * levels[-1] + b, 0, [2, 1], n_integers=1, defined=defined).load()
    without = ["dive", "tree", "neighbourhood", "perturbation", "annealing"]
    assert ccsolve.solve(model, max_launches=4, options={"without": without}).objective == pytest.approx(1, abs=1e-5)
