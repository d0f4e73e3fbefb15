import itertools

import numpy as np
import pytest
from algebra import INF, Program, exp, total, variables
from problems import quadratic_assignment

import ccsolve
from ccsolve.integer.annealing import Annealing
from ccsolve.integer.quadratic import quadratic_form
from ccsolve.local.protocol import Task
from ccsolve.model.point import judge


def annealed(problem):
    """The best of a few runs from random points, since the rows may cut the integers into islands."""
    starts = problem.bounds.clip(np.random.default_rng(0).uniform(-3, 4, (8, problem.n_variables)))
    ends = [Annealing(k, 0.005, 1.0, 0.1)(problem, Task(x0=x, bounds=problem.bounds)).x for k, x in enumerate(starts)]
    best = min((judge(problem, x, 1e-9) for x in ends), key=lambda point: point.rank)
    return best.violation, best.objective


def test_a_quadratic_assignment_against_enumeration():
    flows, distances = np.random.default_rng(0).integers(1, 20, (2, 7, 7)) * (1 - np.eye(7))
    best = min((flows * distances[np.ix_(order, order)]).sum() for order in itertools.permutations(range(7)))
    program = quadratic_assignment(flows, distances)
    assert annealed(program.compile()) == pytest.approx((0, best))
    assert ccsolve.solve(program.load(), max_launches=3).objective == pytest.approx(best)


@pytest.mark.parametrize("seed", range(8))
def test_general_integers_and_defined_variables_against_enumeration(seed):
    rng, (u, v, fixed, *z) = np.random.default_rng(seed), variables(7)
    a, b, c = rng.uniform(-1, 1, (3, 4)).round(2).tolist()
    rows = [
        (1, total(k * x for k, x in zip(a, z)) - 2 * u, 1),
        (0, z[0] * z[1] + z[2] ** 2 - v + fixed, 0),
        (-INF, z[1] * z[3] - z[0] ** 2, 3),
    ]
    gain = total(k * x * u for k, x in zip(b, z)) + total(k * x**2 for k, x in zip(c, z)) + 0.3 * v
    program = Program(7, rows, gain, [-1, 0, 2, *[-3] * 4], [1.5, 9, 2, *[4] * 4], True, n_integers=4)
    points = np.array([[0, 0, 2, *own] for own in itertools.product(range(-3, 5), repeat=4)], float)
    points[:, 0], points[:, 1] = (points[:, 3:] @ a - 1) / 2, points[:, 3] * points[:, 4] + points[:, 5] ** 2 + 2
    problem = program.compile()
    best = max(objective for violation, objective in map(problem.violation_and_objective, points) if violation < 1e-9)
    assert annealed(problem) == pytest.approx((0, best), abs=1e-9)


def test_other_models_have_no_quadratic_form():
    x, y, a, b = variables(4)
    defining_x, defining_y = (0, x - a * b, 0), (0, y - a, 0)
    for rows, cost in [
        ([defining_x, defining_y], x * a),  # cubic, once x is substituted
        ([defining_x, defining_y], exp(a)),
        ([defining_x, (0, y - a, INF), (0, y - b, INF)], y),
    ]:
        assert quadratic_form(Program(4, rows, cost, 0, 1, n_integers=2).compile()) is None
    assert quadratic_form(Program(4, [defining_x, defining_y], x + y * b, 0, 1, n_integers=2).compile())
