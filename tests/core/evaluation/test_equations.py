from dataclasses import replace

import numpy as np
import pytest
from algebra import Program, exp, variables
from numpy.testing import assert_allclose
from problems import OPERATORS, random_problem
from scipy.sparse import csr_array

from cc_core.evaluation.equations import Equations


def equations_of(problem, starts, x):
    places = np.arange(problem.n_variables, dtype=np.int32)
    return Equations(problem.functions, places, places, np.array(starts, np.int32), problem.row_bounds.lower, x)


@pytest.mark.parametrize("code", OPERATORS)
def test_every_operator_against_python_and_the_tapes(code):
    rng = np.random.default_rng(code)
    program = random_problem(rng, n=5, m=5, code=code)
    program = replace(program, rows=[(0.3, row[1], 0.3) for row in program.rows])
    problem, x = program.compile(), rng.uniform(-1, 1, 5)
    equations = equations_of(problem, [0, 5], np.zeros(5))
    residuals, _, entries = equations.linearisation(0, x)
    indptr, indices = equations.pattern(0)
    assert_allclose(residuals, program.values(x)[:5] - 0.3, 1e-12, 1e-12)
    assert_allclose(csr_array((entries, indices, indptr), (5, 5)).toarray(), problem.jacobian(x).toarray(), 1e-9, 1e-11)


def test_a_block_sees_earlier_variables_as_constants():
    a, b, c = variables(3)
    problem = Program(3, [(2, a * a, 2), (0, a * b + exp(c), 0), (1, b * c - 1e6 * a, 1)]).compile()
    equations = equations_of(problem, [0, 1, 3], np.ones(3))
    equations.linearisation(0, np.array([3.0]))
    residuals, magnitudes, _ = equations.linearisation(1, np.array([2.0, 0.0]))
    indptr, indices = equations.pattern(1)
    assert residuals.tolist() == [7, -3e6 - 1] and magnitudes.tolist() == [7, 3e6]
    assert csr_array((equations.degrees(1), indices, indptr)).toarray().tolist() == [[0, 2], [1, 1]]


def test_bad_blocks_are_refused():
    problem = Program(1, [(1, variables(1)[0], 1)]).compile()
    with pytest.raises(ValueError, match="block 0 is damaged"):
        equations_of(problem, [0, 2], np.ones(1))
    with pytest.raises(IndexError, match="no block 1"):
        equations_of(problem, [0, 1], np.ones(1)).values(1)
