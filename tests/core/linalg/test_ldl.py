import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import coo_array, random_array, tril

from cc_core.linalg.ldl import Ldl, Symbolic
from cc_core.simd.kernels import instruction_sets
from cc_core.support.clock import Clock


@pytest.mark.parametrize("instruction_set", instruction_sets())
@pytest.mark.parametrize(("size", "density"), [(1, 1), (30, 0.1), (150, 1), (600, 0.01)])
def test_the_factorisation_against_lapack(size, density, instruction_set):
    rng = np.random.default_rng(size)
    dense = random_array((size, size), density=density, rng=rng).toarray()
    dense[-1] = rng.random(size)  # a dense row
    entries = coo_array(tril(dense))
    diagonal, rhs = rng.choice([-1, 1], size) * (2 + (dense + dense.T).sum(axis=0)), rng.normal(size=size)
    matrix = np.tril(dense) + np.tril(dense, -1).T + np.diag(diagonal)
    symbolic = Symbolic(size, entries.row.astype(np.int32), entries.col.astype(np.int32), Clock())
    ldl = Ldl(symbolic, instruction_set)
    n_negative = ldl.factorise(entries.data, diagonal, False, Clock())
    assert_allclose(ldl.solution(rhs), np.linalg.solve(matrix, rhs), atol=1e-12)
    assert n_negative == (np.linalg.eigvalsh(matrix) < 0).sum()


def test_the_ordering_keeps_a_grids_factor_sparse():
    nodes = np.arange(10_000, dtype=np.int32).reshape(100, 100)
    rows, columns = np.r_[nodes[1:].ravel(), nodes[:, 1:].ravel()], np.r_[nodes[:-1].ravel(), nodes[:, :-1].ravel()]
    assert Symbolic(10_000, rows, columns, Clock()).n_stored < 350_000  # the band holds a million
