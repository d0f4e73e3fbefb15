import numpy as np
import pytest
from algebra import INF
from problems import OPERATORS, random_problem

from cc_core.expression.propagate import Propagator
from ccsolve.model.model import problem_of


@pytest.mark.parametrize("code", OPERATORS)
def test_propagation_never_cuts_off_a_feasible_point(code):
    rng = np.random.default_rng(code)
    for _ in range(10):
        model, x = random_problem(rng, 3, 3, code, 1).load(), rng.uniform(-2, 2, 3)
        values, room = problem_of(model).original_values(x)[:-1], rng.choice([0, 0.01, 1, INF], (2, 3))
        lower, upper = Propagator(problem_of(model).functions, values - room[0], values + room[1], None, 1e-9).tighten(
            x - room[1], x + room[0], 20
        )
        assert (lower <= x + 1e-7).all() and (x - 1e-7 <= upper).all()
