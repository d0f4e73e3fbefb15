import numpy as np
import pytest
from algebra import INF
from numpy.testing import assert_allclose

from cc_core.multistart.voting import vote


@pytest.mark.parametrize(
    ("directions", "failed", "votes"),
    [
        ([1, 1, -1, -1], [0, 0, 0, 0], [0, 1, 4, 1, 0]),
        ([-1, -1, 1, 1], [0, 0, 0, 0], [2, 1, 0, 1, 2]),
        ([1, 0, 1, 1], [0, 0, 0, 0], [0, 2, 1, 1, 2]),
        ([1, 1, 1, 1], [1, 0, 0, 0], [0, 0, 2, 3, 4]),
        ([1, 1, 1, 1], [1, 1, 1, 1], [1, 0, 0, 0, 1]),
    ],
)
def test_bins_are_drawn_by_their_squared_votes(directions, failed, votes):
    """Markers at 0, 1, 2 and 3, stored out of order; every axis is the same, and draws another number."""
    n, order = 30_000, [2, 0, 3, 1]
    points, directions = (np.repeat(np.array(a, float)[order, None], n, axis=1) for a in (range(4), directions))
    uniform = np.column_stack([(np.arange(n) + 0.5) / n, np.full(n, 0.5)])
    x = vote(
        points, directions, np.array(failed, bool)[order], np.full(n, -0.5), np.full(n, INF), np.ones(n), uniform, 2
    )
    shares = [(x == middle).mean() for middle in (-0.25, 0.5, 1.5, 2.5, 3.5)]
    assert_allclose(shares, np.square(votes) / np.square(votes).sum(), atol=1e-4)
