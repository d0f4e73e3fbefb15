"""The matching and the block triangular form, against SciPy's graph routines."""

import numpy as np
import pytest
from algebra import INF, Program, total, variables
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, structural_rank

from ccsolve.presolve.triangular import Matching


def rank(pattern):
    return structural_rank(csr_array(pattern.astype(float))) if pattern.any() else 0


@pytest.fixture(params=range(40))
def case(request):
    """A matching, and the pattern of its equations in its free variables."""
    rng = np.random.default_rng(request.param)
    m = int(rng.integers(1, 25))
    n = m if request.param % 2 else int(rng.integers(1, 25))
    pattern = rng.random((m, n)) < rng.uniform(0.5, 3) / n
    if request.param % 4 == 1:
        pattern[np.arange(m), rng.permutation(n)] = True
    is_equation, is_free = (rng.random(size) < (0.85 if request.param % 4 != 1 else 1) for size in (m, n))
    x = variables(n)
    rows = [
        (1, total([0, 0, 0, *(x[j] for j in np.flatnonzero(used))]), 1 if equation else INF)
        for used, equation in zip(pattern, is_equation)
    ]
    return Matching(Program(n, rows).compile(), is_free), pattern & is_equation[:, None] & is_free


def test_the_matching_is_a_largest_one(case):
    matching, pattern = case
    matched = np.flatnonzero(matching.row_of >= 0)
    assert pattern[matching.row_of[matched], matched].all()
    assert (matching.variable_of[matching.row_of[matched]] == matched).all()
    assert len(matched) == rank(pattern)
    assert len(matching.spare_rows) == matching.is_equation.sum() - len(matched)
    assert len(matching.spare_variables) == matching.is_free.sum() - len(matched)


def test_the_overdetermined_rows_are_those_that_the_rank_can_spare(case):
    matching, pattern = case
    spare = [i for i in np.flatnonzero(matching.is_equation) if rank(np.delete(pattern, i, 0)) == rank(pattern)]
    part = matching.overdetermined()
    assert part.rows.tolist() == spare
    assert part.variables.tolist() == np.flatnonzero(pattern[part.rows].any(axis=0)).tolist()


def test_the_underdetermined_variables_are_those_that_the_rank_can_spare(case):
    matching, pattern = case
    spare = [j for j in np.flatnonzero(matching.is_free) if rank(np.delete(pattern, j, 1)) == rank(pattern)]
    part = matching.underdetermined()
    assert part.variables.tolist() == spare
    assert part.rows.tolist() == np.flatnonzero(pattern[:, part.variables].any(axis=1)).tolist()


def test_the_blocks_are_the_strong_components_in_triangular_order(case):
    matching, pattern = case
    blocks = matching.blocks()
    assert sorted(blocks.variables) == np.flatnonzero(matching.row_of >= 0).tolist()
    ordered = pattern[blocks.rows][:, blocks.variables]
    assert ordered.diagonal().all()
    assert len(blocks) == (connected_components(csr_array(ordered), connection="strong")[0] if ordered.size else 0)
    for k, (start, end) in enumerate(zip(blocks.starts, blocks.starts[1:])):
        assert not ordered[start:end, end:].any()
        assert blocks.part(k).rows.tolist() == blocks.rows[start:end].tolist()
