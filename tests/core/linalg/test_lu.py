import numpy as np
import pytest
from scipy import sparse

from cc_core.linalg.lu import Lu
from cc_core.support.clock import Clock


def random_matrix(rng, n):
    """With a random permutation in it, so that it is nonsingular and its diagonal is of no use."""
    matrix = (
        sparse.random_array((n, n), density=min(1, 3 / n), rng=rng) + sparse.eye_array(n).tocsr()[rng.permutation(n)]
    )
    return sparse.csr_array(matrix)


@pytest.mark.parametrize("n", [1, 2, 7, 60, 600])
def test_solutions_agree_with_numpy_as_the_entries_change(n):
    rng = np.random.default_rng(n)
    matrix = random_matrix(rng, n)
    lu = Lu(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), Clock())
    for spread in 0, 0.01, 2, 2, 0:  # small changes keep the pivots, and large ones must not
        matrix.data = (
            rng.choice([-1, 1], matrix.nnz) * rng.uniform(0.5, 1, matrix.nnz) if spread != 0.01 else matrix.data
        )
        matrix.data *= 10 ** rng.uniform(-spread, 0, matrix.nnz)
        rhs = rng.standard_normal(n)
        x = lu.solution(matrix.data, rhs, Clock())
        assert abs(matrix @ x - rhs).max() <= 1e-10 * max(1, abs(x).max())
        if np.linalg.cond(matrix.toarray()) < 1e5:
            assert x == pytest.approx(np.linalg.solve(matrix.toarray(), rhs), abs=1e-5 * abs(x).max())


def test_a_singular_but_consistent_system_is_solved():
    matrix = sparse.csr_array(np.array([[1.0, 1, 0], [1, 1, 0], [0, 1, 1]]))
    x = Lu(matrix.indptr, matrix.indices, Clock()).solution(matrix.data, np.array([2.0, 2, 3]), Clock())
    assert matrix @ x == pytest.approx([2, 2, 3])


@pytest.mark.parametrize(("indptr", "indices"), [([0, 2, 1], [0]), ([0, 1, 2], [0, 2]), ([0, 1, 3], [0, 1])])
def test_a_damaged_pattern_is_refused(indptr, indices):
    with pytest.raises(ValueError, match=r"damaged|out of range"):
        Lu(np.array(indptr, np.int32), np.array(indices, np.int32), Clock())
