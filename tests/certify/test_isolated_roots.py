"""Square models with an objective, and points that miss the tolerance only because their rows are large."""

import numpy as np
import pytest
from algebra import Program, exp, total, variables

import ccsolve
from cc_core.support.clock import Clock
from ccsolve.certify.accuracy import Polisher
from ccsolve.certify.isolated import multipliers_if_isolated
from ccsolve.model.point import judge


def polisher_of(program):
    problem = program.compile()
    return Polisher(problem, problem.bounds, 1e-6, Clock())


def at(polisher, x):
    return polisher.polish(judge(polisher.problem, np.array(x, float), 1e-6))


def test_the_multipliers_are_the_objectives_slopes_in_the_right_hand_sides():
    a, b = variables(2)
    polisher = polisher_of(Program(2, [(6, a * b, 6), (0, a, 9), (4, a * a, 4)], a + b * b))
    # With right-hand sides p and q, the objective is sqrt(q) + p^2 / q.
    assert multipliers_if_isolated(polisher, at(polisher, [2, 3])) == pytest.approx([3, 0, 0.25 - 36 / 16])


@pytest.mark.parametrize("a_there", [0, 1e-13, 1e-9])
def test_a_point_on_a_line_of_roots_is_not_isolated(a_there):
    a, b = variables(2)
    polisher = polisher_of(Program(2, [(0, a * b, 0), (0, a * (b + 1), 0)], b * b))
    assert multipliers_if_isolated(polisher, at(polisher, [a_there, 3])) is None


def test_a_square_model_with_a_redundant_row_is_optimised():
    a, b = variables(2)
    model = Program(2, [(2, a * b, 2), (4, a * a * b * b, 4)], a * a + b * b, x0=[1, 2]).load()
    assert ccsolve.solve(model).objective == pytest.approx(4)


def test_a_large_square_model_ends_at_its_first_root():
    v = variables(2000)
    rows = [(1, exp(v[k]) + 0.5 * v[k - 1], 1) for k in range(2000)]
    model = Program(2000, rows, total(v), x0=[1] * 2000).load()
    result = ccsolve.solve(model)
    assert (result.status, result.n_local_solves, len(result.optima)) == ("finished", 1, 1)
    assert ccsolve.solve(model, max_launches=3).n_local_solves == 3


def test_a_small_square_model_gets_its_best_root():
    a, b = variables(2)
    model = Program(2, [(5, a * a + b * b, 5), (2, a * b, 2)], 2 * a + b, x0=[1, 3]).load()
    assert ccsolve.solve(model).x == pytest.approx([-2, -1])


@pytest.mark.parametrize(("size", "error", "is_mended"), [(1e6, 1e-11, True), (1, 1e-5, False)])
def test_only_an_accurate_point_is_moved_onto_its_rows(size, error, is_mended):
    a, b = variables(2)
    polisher = polisher_of(Program(2, [(6 * size, size * a * b, 6 * size)], a + b))
    point = judge(polisher.problem, np.array([2 + error, 3]), 1e-6)
    assert not point.feasible and polisher.mend_near_miss(point).feasible == is_mended
