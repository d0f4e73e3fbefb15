import numpy as np
from algebra import INF, Program, log, sqrt, variables
from numpy.testing import assert_allclose

from cc_core.support.clock import Clock
from ccsolve.presolve.propagation import Tightener


def test_propagation_uses_rows_domains_and_integrality():
    x, y, z, k = variables(4)
    rows = [(-INF, log(x - 1000) + 0 * y, 2), (-INF, sqrt(y - x), 3), (-INF, z**2, 4), (-INF, 2 * k - z, 3.5)]
    problem = Program(4, rows, n_integers=1).compile()
    top = 1000 + np.exp(2)
    assert_allclose(Tightener(problem)(problem.bounds), [[1000, 1000, -2, -INF], [top, top + 9, 2, 2]])


def test_rounding_in_turn_respects_the_rows():
    a, b, c = variables(3)
    problem = Program(3, [(1, a + b + c, 1)], None, 0, 1, n_integers=3).compile()
    for x, expected in ([0.9, 0.8, 0.7], [0, 0, 1]), ([0.1, 0.2, 0.3], [0, 1, 0]):
        rounded, consistent = Tightener(problem).round_in_turn(
            np.array(x), np.array([2, 0, 1]), problem.bounds, Clock()
        )
        assert (rounded.tolist(), consistent) == (expected, True)
