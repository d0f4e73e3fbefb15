import numpy as np
import pyomo.environ as pyo
import pytest
from algebra import variables
from numpy.testing import assert_allclose
from problems import bratu, dtoc6, orthrgds, orthrgds_data, plants

import ccsolve


def ipopt(model, x0):
    return ccsolve.Ipopt()(model, ccsolve.Launch(x0=np.array(x0, float), lower=model.lower, upper=model.upper))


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
