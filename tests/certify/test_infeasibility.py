import numpy as np
import pytest
from algebra import INF, Program, variables
from scipy.sparse import csr_array

import ccsolve
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from ccsolve.certify.infeasibility import farkas_rows, prove_by_linear_rows, prove_by_propagation

x, y, z = variables(3)


def proofs(program):
    problem = program.compile()
    return prove_by_propagation(problem, 1e-6), prove_by_linear_rows(problem, 1e-6, Clock())


@pytest.mark.parametrize("unit", [1, 1e-7, 1e7])
def test_a_cycle_of_free_variables_is_refuted_by_a_sum_of_rows(unit):
    rows = [
        (1, 0.1 * unit * x - y, INF),
        (-INF, x + y + z, 7),
        (1, y - 0.7 * z, INF),
        (1, 0.7 * z - 0.1 * unit * x, INF),
    ]
    by_intervals, by_sum = proofs(Program(3, rows))
    assert by_intervals is None and sorted(by_sum.rows) == [0, 2, 3]
    result = ccsolve.find_feasible(Program(3, rows).load(rows=["ab", "other", "bc", "ca"]))
    assert result.status == "infeasible" and "other" not in result.message


def test_a_contradiction_within_the_tolerance_is_none():
    assert proofs(Program(2, [(1e-6, x - y, INF), (0, y - x, INF)])) == (None, None)


def test_rows_that_meet_far_away_are_not_refuted():
    assert proofs(Program(2, [(2, x - y, INF), (-INF, x - (1 + 1e-9) * y, 0)], lower=0)) == (None, None)


def test_a_chain_that_needs_a_huge_feed_is_not_refuted():
    v = variables(30)
    rows = [(0, after - 0.3 * before, 0) for before, after in zip(v, v[1:])]
    assert proofs(Program(30, [*rows, (0.01, v[-1], INF)], lower=0)) == (None, None)


@pytest.mark.parametrize(
    ("slope", "suggested", "is_proof"),
    [
        (1, [-1, 1], True),
        (1, [-1, 1 + 1e-9], True),
        (1, [1, -1], False),
        (1, [-1, 2], False),
        (1 + 1e-12, [-1, 1], False),
    ],
    ids=["exact", "rounded", "wrong signs", "wrong sizes", "not quite parallel"],
)
def test_suggested_multipliers_are_checked(slope, suggested, is_proof):
    """For x - y >= 1 and x - slope * y <= 0."""
    matrix, rows = csr_array([[1.0, -1.0], [1.0, -slope]]), Bounds(np.array([1, -INF]), np.array([INF, 0]))
    free = Bounds(np.full(2, -INF), np.full(2, INF))
    assert (farkas_rows(matrix, rows, free, np.array(suggested, float), Clock()) is not None) == is_proof
