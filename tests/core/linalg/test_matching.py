"""Matchings against SciPy's, and the bounds on their work."""

import math

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import structural_rank

from cc_core.linalg.matching import cheapest_matching, maximum_matching
from cc_core.support.clock import Clock


def cheapest(matrix, most_work=math.inf, seconds=math.inf):
    matrix = csr_array(matrix)
    return cheapest_matching(matrix.indptr, matrix.indices, matrix.data, most_work, Clock(seconds))


@pytest.mark.parametrize("n_quick_phases", [0, 1, 16])
def test_a_maximum_matching_has_the_structural_rank(n_quick_phases):
    rng = np.random.default_rng(0)
    for _ in range(200):
        m, n = rng.integers(1, 60, 2)
        dense = rng.random((m, n)) < 2.5 / max(m, n)
        pattern = csr_array(dense)
        row_of = maximum_matching(pattern.indptr, pattern.indices, n, n_quick_phases)
        columns = np.flatnonzero(row_of >= 0)
        assert dense[row_of[columns], columns].all()
        assert len(set(row_of[columns])) == len(columns) == structural_rank(pattern)


def test_the_cheapest_matching_costs_what_the_dense_assignment_does():
    rng = np.random.default_rng(1)
    for k in range(300):
        n = rng.integers(1, 40)
        is_entry = (rng.random((n, n)) < 3 / n) | np.eye(n, dtype=bool)[rng.permutation(n)]
        costs = (rng.integers(1, 5, (n, n)) if k % 2 else 0.1 + rng.random((n, n))) * 1.0
        matched, _ = cheapest(costs * is_entry)
        costs[~is_entry] = np.inf
        assert sorted(matched) == list(range(n))
        assert costs[np.arange(n), matched].sum() == pytest.approx(costs[linear_sum_assignment(costs)].sum())


def test_the_work_on_a_band_is_small_and_can_be_limited():
    """Costs that differ by far more than their ties send auction-like methods up and down a band for ever."""
    rng, n = np.random.default_rng(2), 5000
    offsets = range(-2, 3)
    bands = [2.0**20 * rng.integers(1, 4, n - abs(k)) + rng.integers(0, 2, n - abs(k)) for k in offsets]
    matrix = diags_array(bands, offsets=offsets)
    matched, work = cheapest(matrix)
    assert len(set(matched)) == n and work < 100 * matrix.nnz
    stopped, spent = cheapest(matrix, most_work=work / 10)
    assert stopped is None and spent <= work / 10 + matrix.nnz
    assert cheapest(matrix, seconds=0) == (None, 0)


def test_a_singular_pattern_has_no_perfect_matching():
    assert cheapest(np.array([[1.0, 0], [2, 0]]))[0] is None
    assert cheapest(np.array([[1.0, 2], [0, 0]]))[0] is None
