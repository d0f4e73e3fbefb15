import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import camelback

from cc_core.multistart.simple_search import simple_search
from cc_core.support.clock import Clock
from ccsolve.model.model import problem_of


def test_simple_search_improves_each_cluster_whatever_the_threads():
    model, points = camelback().load(), np.random.default_rng(0).uniform(-2, 2, (30, 2))
    runs = [
        simple_search(
            problem_of(model).evaluator,
            points,
            np.array([0, 10, 30], np.int32),
            problem_of(model).bounds,
            problem_of(model).row_bounds,
            1,
            1e-9,
            30,
            1000,
            7,
            threads,
            Clock(),
        )
        for threads in (1, 2)
    ]
    assert_array_equal(runs[0][0], runs[1][0])
    assert_allclose(runs[0][1], [model.objective(x) for x in runs[0][0]])
    assert runs[0][1].min() == pytest.approx(-1.0316, abs=1e-3)
