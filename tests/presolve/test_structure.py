import numpy as np
import pytest
from algebra import Program, variables
from numpy.testing import assert_allclose, assert_array_equal
from problems import dtoc6, orthrgds, plants, random_problem

import ccsolve
from ccsolve.model.model import problem_of
from ccsolve.presolve.submodel import extract


@pytest.mark.parametrize(
    ("problem", "n_families", "n_shared", "n_coupling"),
    [(orthrgds(200), 1, 3, 0), (dtoc6(200), 1, 3, 0), (plants(60, 9), 3, 0, 1)],
)
def test_structure(problem, n_families, n_shared, n_coupling):
    model = problem.load()
    found = ccsolve.find_structure(model, 4)
    assert (len(found.families), len(found.shared_variables), len(found.coupling_rows)) == (
        n_families,
        n_shared,
        n_coupling,
    )
    rows, columns = model.jacobian(np.ones(problem.n)).tocoo().coords
    parts = found.row_part[rows], found.variable_part[columns]
    assert ((parts[0] == parts[1]) | (parts[0] < 0) | (parts[1] < 0) | (model.lower == model.upper)[columns]).all()
    assert np.ptp(np.bincount(found.row_part[found.row_part >= 0])) <= 2


def test_a_chain_is_found_among_shuffled_rows():
    problem = dtoc6(200)
    np.random.default_rng(0).shuffle(problem.rows)
    assert len(ccsolve.find_structure(problem.load(), 4).shared_variables) == 3


@pytest.mark.parametrize("seed", range(10))
def test_a_submodel_equals_the_whole_with_the_rest_fixed(seed):
    rng = np.random.default_rng(seed)
    model, x = random_problem(rng, 6, 8).load(), rng.uniform(-1, 1, 6)
    x[seed % 6] = 0
    part = ccsolve.submodel(model, [1, 4, 5], x, variables=[0, 2, 3])
    x[part.variables] = y = rng.uniform(-1, 1, 3)
    assert_allclose(
        [*part.model.constraints(y), part.model.objective(y)],
        [*model.constraints(x)[part.rows], model.objective(x)],
        atol=1e-10,
    )
    assert_allclose(
        part.model.jacobian(y).toarray(), model.jacobian(x).toarray()[part.rows][:, part.variables], atol=1e-10
    )
    assert part.model.variable_names == ["x[0]", "x[2]", "x[3]"]


def test_absent_variables_take_their_terms_along_and_slacks_are_priced():
    x, y, z = variables(3)
    model = Program(3, [(1, x * y, 1), (2, x + z, 2)], x**2 + x * z + z**2 + y).load()
    part = extract(
        problem_of(model), np.array([0]), np.array([0]), np.array([0, 5, np.nan]), penalties=np.array([10.0])
    )
    assert_array_equal(part.original_values(np.array([3.0, 1, 2])), [15 + 1 - 2, 9 + 5 + 30])
