import numpy as np
import pyomo.environ as pyo
import pytest
from algebra import Problem, variables
from numpy.testing import assert_allclose, assert_array_equal
from problems import bratu, dtoc6, hs071, orthrgds, orthrgds_data, plants, plants_optimum, random_problem

import ccsolve
from ccsolve.model.submodel import cut


def ipopt(model, x0):
    return ccsolve.Ipopt()(model, ccsolve.Launch(x0=np.array(x0, float), lower=model.lower, upper=model.upper))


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
    model = Problem(3, [(1, x * y, 1), (2, x + z, 2)], x**2 + x * z + z**2 + y).load()
    part = cut(model, np.array([0]), np.array([0]), np.array([0, 5, np.nan]), penalties=np.array([10.0]))
    assert_array_equal([part.objective([3, 1, 2]), *part.constraints([3, 1, 2])], [9 + 5 + 30, 15 + 1 - 2])


def test_technique_a_finds_the_global_variables():
    model = orthrgds(600).load()
    usual = ipopt(model, np.r_[*orthrgds_data(600), 1, 0, 1]).x
    start = ccsolve.start_by_sampling(model)
    assert_allclose(abs(start[-3:]), abs(usual[-3:]), atol=0.25)
    assert model.objective(ipopt(model, start).x) == pytest.approx(model.objective(usual), rel=1e-2)


def test_technique_b1_stretches_the_small_solution():
    stretch = dtoc6(40)
    stretch.objective += 0.5 * variables(81)[80] ** 2  # what is left of the next term
    start, small = ccsolve.start_by_stretching(dtoc6(400).load()), ipopt(stretch.load(), np.zeros(81)).x
    assert_allclose(start[:400], np.interp(np.linspace(0, 39, 400), np.arange(40), small[:40]), atol=1e-4)


def named_bratu(side):
    model = pyo.ConcreteModel()
    cells = [(i, j) for j in range(side) for i in range(side)]
    model.u = pyo.Var(cells)

    def rule(m, i, j):
        near = sum(m.u[cell] for cell in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)) if cell in m.u)
        return (side + 1) ** 2 * (4 * m.u[i, j] - near) == 2 * (1 + i / side) * pyo.exp(m.u[i, j])

    model.equation = pyo.Constraint(cells, rule=rule)
    return model


@pytest.mark.parametrize("family", [lambda side: bratu(side, 2.0).load(), named_bratu], ids=["by count", "by name"])
def test_technique_b2_carries_a_shape_over(family):
    start = ccsolve.start_by_extrapolation(family, 30, [10, 20])
    solution = ipopt(ccsolve.load(family(30)), start).x
    assert abs(start - solution).max() < 0.12 * solution.max()


def test_technique_c_relaxes_integrality():
    model = plants(30, 8).load()
    start = ccsolve.start_by_relaxation(model)
    assert model.objective(start) == pytest.approx(model.objective(ipopt(model, np.ones(90)).x), rel=1e-5)
    assert abs(start[60:] - start[60:].round()).max() > 0.1


@pytest.mark.parametrize("method", ["cpopt", "auto"])
def test_orthrgds_with_no_start(method):
    model = orthrgds(1000).load()
    usual = model.objective(ipopt(model, np.r_[*orthrgds_data(1000), 1, 0, 1]).x)
    assert ccsolve.solve(model, method, target=1.01 * usual, max_launches=60).objective <= 1.01 * usual


def test_cpopt_on_a_chain():
    model = dtoc6(500).load()
    result = ccsolve.solve(model, "cpopt")
    assert result.objective == pytest.approx(model.objective(ipopt(model, np.zeros(1001)).x), rel=1e-6)
    assert "technique B1" in result.message


def test_the_parts_agree_with_no_solve_of_the_whole():
    """A start whose shared values fall along the chain cannot hold, so they must be given room."""
    result = ccsolve.solve(
        dtoc6(200).load(),
        "cpopt",
        x0=np.r_[np.zeros(200), np.linspace(0, -1, 201)],
        options={"polish": False, "n_parts": 4},
    )
    assert result.feasible
    assert "4 parts (3 shared variables, 0 coupling rows)" in result.message


@pytest.mark.parametrize("most_open", [None, 20])
def test_cpopt_on_blocks_with_binaries(most_open):
    result = ccsolve.solve(plants(100, most_open).load(), "cpopt")
    assert "technique C" in result.message
    assert result.objective == pytest.approx(plants_optimum(100, most_open), rel=1e-2)


def test_a_model_with_no_structure_is_solved_whole():
    assert "no useful structure, so it was solved whole" in ccsolve.solve(hs071().load(), "cpopt").message
