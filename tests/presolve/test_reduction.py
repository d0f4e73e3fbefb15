import numpy as np
import pytest
from algebra import INF, Program, total, variables
from problems import plants

from ccsolve.local.newton import Barrier
from ccsolve.local.protocol import Task
from ccsolve.local.reduced import Reduced
from ccsolve.presolve.reduction import reduced


def test_big_m_rows_become_bounds_or_an_equation_or_nothing():
    x, y, z, free, on, off = variables(6)
    rows = [
        (-INF, x - 2 * y + 50 * on, 51),
        (-INF, 6 * y - 3 * x + 150 * on, 147),
        (-INF, x + z + 50 * off, 40),
        (-INF, 2 * z - 7 * on, 0),
        (1, on * on + off, INF),
        (-INF, x * y + free * on, 3),
    ]
    problem = Program(6, rows, z, [0, 0, 0, -INF, 0, 0], [9, 9, 9, INF, 1, 1], n_integers=2).compile()
    with np.errstate(all="ignore"):
        less = reduced(problem, problem.bounds.fixing(problem.is_integer, np.array([0, 0, 0, 0, 1.0, 0])))
    assert less.rows.tolist() == [0, 5]
    assert np.array(less.problem.row_bounds).T.tolist() == [[pytest.approx(51), pytest.approx(51)], [-INF, 3]]
    assert np.array(less.problem.bounds).T.tolist() == [[0, 9], [0, 9], [0, 3.5], [-INF, INF]]


@pytest.mark.parametrize("seed", range(10))
def test_a_reduced_model_has_the_same_feasible_points(seed):
    rng, v = np.random.default_rng(seed), variables(8)
    matrix = rng.integers(-2, 3, (12, 8)) * (rng.random((12, 8)) < 0.35)
    inside = rng.uniform(0, 1, 8)
    sides = matrix @ inside + np.array([-rng.exponential(1, 12), rng.exponential(1, 12)])
    rows = [
        (low, total([0 * v[0], *(float(a) * x for a, x in zip(row, v) if a)]), high)
        for row, low, high in zip(matrix, *sides)
    ]
    problem = Program(8, rows, v[0], 0, 1).compile()
    bounds = problem.bounds.fixing(np.arange(8) >= 3, inside)
    with np.errstate(all="ignore"):
        less = reduced(problem, bounds)
    for x in (inside, *bounds.uniform(rng, 100)):
        assert (less.problem.max_violation(x[:3].copy()) == 0) == (problem.max_violation(x) == 0)


def test_a_reduced_solve_ends_where_the_whole_one_does():
    problem = plants(100).compile()
    task = Task(x0=np.zeros(300), bounds=problem.bounds.fixing(problem.is_integer, np.arange(300) % 2.0))
    with np.errstate(all="ignore"):
        assert reduced(problem, task.bounds)
    whole, less = (
        problem.violation_and_objective(solver(problem, task).x) for solver in (Barrier(), Reduced(Barrier()))
    )
    assert less == pytest.approx(whole, rel=1e-6, abs=1e-6)
