import numpy as np
import pytest
from problems import dtoc6, hs071, orthrgds, orthrgds_data, plants, plants_optimum

import ccsolve


def ipopt(model, x0):
    return ccsolve.Ipopt()(model, ccsolve.Launch(x0=np.array(x0, float), lower=model.lower, upper=model.upper))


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
