import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from cc_core.linalg.ldl import Ldl
from cc_core.linalg.symbolic import Symbolic
from cc_core.simd.kernels import instruction_sets
from cc_core.support.clock import Clock


def factorised(matrix, instruction_set=None, quasi_definite=False, n_threads=1):
    """The factor of a symmetric matrix, and its number of negative eigenvalues."""
    lower = sparse.coo_array(sparse.tril(matrix, -1))
    symbolic = Symbolic(matrix.shape[0], lower.row.astype(np.int32), lower.col.astype(np.int32), Clock())
    ldl = Ldl(symbolic, instruction_set)
    ldl.n_threads = n_threads
    return ldl, ldl.factorise(lower.data, matrix.diagonal().copy(), quasi_definite, Clock())


def saddle_point(rng, n, m, density):
    """An indefinite Hessian with half of its diagonal missing, and no diagonal at all for the rows."""
    hessian = sparse.random_array((n, n), density=density / 3, rng=rng)
    hessian = hessian + hessian.T + sparse.diags_array(rng.normal(size=n) * (np.arange(n) >= m // 2))
    jacobian = sparse.random_array((m, n), density=density, rng=rng) + sparse.eye_array(m, n)
    return sparse.csr_array(sparse.block_array([[hessian, jacobian.T], [jacobian, sparse.coo_array((m, m))]]))


def laplacian(side):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csr_array(sparse.kronsum(line, line))


@pytest.mark.parametrize("instruction_set", instruction_sets())
@pytest.mark.parametrize(("n", "m", "density"), [(1, 1, 1), (3, 2, 1), (30, 20, 0.1), (150, 100, 1), (400, 300, 0.01)])
def test_saddle_points_against_lapack(n, m, density, instruction_set):
    rng = np.random.default_rng(n)
    matrix, rhs = saddle_point(rng, n, m, density), rng.normal(size=n + m)
    ldl, n_negative = factorised(matrix, instruction_set)
    expected = np.linalg.solve(matrix.toarray(), rhs)
    assert_allclose(ldl.solution(rhs), expected, atol=1e-9 * abs(expected).max())
    assert (n_negative, ldl.n_zero) == ((np.linalg.eigvalsh(matrix.toarray()) < 0).sum(), 0)


@pytest.mark.parametrize("instruction_set", instruction_sets())
@pytest.mark.parametrize("size", [2, 40, 130])
def test_a_zero_diagonal_takes_two_by_two_pivots(size, instruction_set):
    rng = np.random.default_rng(size)
    dense, rhs = np.tril(rng.normal(size=(size, size)), -1), rng.normal(size=size)
    dense += dense.T
    ldl, n_negative = factorised(sparse.csr_array(dense), instruction_set)
    assert_allclose(dense @ ldl.solution(rhs), rhs, atol=1e-10)
    assert n_negative == (np.linalg.eigvalsh(dense) < 0).sum()


def test_a_quasi_definite_matrix_needs_no_pivoting():
    rng = np.random.default_rng(0)
    jacobian = sparse.random_array((200, 300), density=0.02, rng=rng)
    matrix = sparse.block_array([[1e-3 * sparse.eye_array(300), jacobian.T], [jacobian, -sparse.eye_array(200)]])
    ldl, n_negative = factorised(matrix.tocsr(), quasi_definite=True)
    assert (n_negative, ldl.n_delayed) == (200, 0)
    assert_allclose(matrix @ ldl.solution(np.ones(500)), 1, atol=1e-10)


def test_a_singular_matrix_has_zero_pivots():
    dense = np.array([[1.0, 1, 1], [1, 0, 0], [1, 0, 0]])
    ldl, n_negative = factorised(sparse.csr_array(dense))
    assert (n_negative, ldl.n_zero) == (1, 1)
    assert_allclose(dense @ ldl.solution(np.array([3.0, 1, 1])), [3, 1, 1])


def test_thousands_of_tiny_pivots_do_not_all_go_to_the_root():
    arrow = sparse.lil_array(1e-12 * sparse.eye_array(3001))
    arrow[-1, :-1] = arrow[:-1, -1] = np.ones(3000)
    ldl, n_negative = factorised(arrow.tocsr())
    assert n_negative == 1 and ldl.n_delayed < 200


def test_the_same_bits_on_any_number_of_threads():
    matrix = laplacian(170) - 0.05 * sparse.eye_array(170**2)  # indefinite, with fronts large enough to share
    waves = 2 - 2 * np.cos(np.pi * np.arange(1, 171) / 171)
    rhs, solutions = np.cos(np.arange(170**2)), []
    for n_threads in 1, 2, 5:
        ldl, n_negative = factorised(matrix, n_threads=n_threads)
        assert n_negative == (waves[:, None] + waves < 0.05).sum()
        solutions.append(ldl.solution(rhs))
        assert_array_equal(solutions[-1], solutions[0])
    assert_allclose(matrix @ solutions[0], rhs, atol=1e-9)


def test_the_ordering_keeps_a_grids_factor_sparse():
    lower = sparse.coo_array(sparse.tril(laplacian(100), -1))
    assert Symbolic(10_000, lower.row, lower.col, Clock()).n_stored < 350_000  # the band holds a million
