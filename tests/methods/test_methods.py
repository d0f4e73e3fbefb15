import math

import pytest
from algebra import INF, Program, log, sin, variables
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    HS071_DUALS,
    HS071_OPTIMUM,
    camelback,
    hs071,
    lenses,
    process_selection,
)

import ccsolve
from ccsolve.methods import METHODS


@pytest.mark.parametrize("method", METHODS)
def test_every_method_serves_both_goals(method):
    model = hs071().load()
    first, best = ccsolve.find_feasible(model, method), ccsolve.solve(model, method)
    assert (first.feasible, first.status, best.status) == (True, "feasible", "finished")
    assert model.max_violation(first.x) == first.max_violation <= 1e-6
    assert_allclose([best.objective, *best.multipliers], [HS071_OPTIMUM, *HS071_DUALS], atol=1e-5)
    assert [o.objective for o in best.optima] == sorted(o.objective for o in best.optima)
    assert sum(o.hits for o in best.optima) <= best.n_local_solves
    assert best.phases["local solves"].calls > 0


@pytest.mark.parametrize("method", METHODS)
def test_every_method_honours_integers(method):
    result = ccsolve.solve(process_selection().load(), method)
    assert result.feasible
    assert set(result.x[2:]) <= {0, 1}
    assert 7.66717 < result.objective < (7.66719 if method in ("auto", "oqnlp") else 9)


@pytest.mark.parametrize("method", ["auto", "ccgo", "oqnlp"])
def test_the_camelback_gives_both_global_optima(method):
    best = ccsolve.solve(camelback().load(), method).optima[:2]
    assert_allclose(sorted(o.x.tolist() for o in best), [[-0.0898, 0.7127], [0.0898, -0.7127]], atol=1e-4)
    assert_allclose([o.objective for o in best], -1.0316, atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "ccgo", "msc"])
def test_each_region_gives_its_optimum(method):
    assert {int(o.x[0] // (2 * math.pi)) for o in ccsolve.solve(lenses().load(), method).optima} == {0, 1, 2}


def test_the_filtered_methods_relax_alpha_and_launch_less():
    x, y = variables(2)
    model = Program(2, [(-INF, x**2 + y**2, -1)]).load()
    counts = [
        ccsolve.find_feasible(model, name, options={"alpha": 1e-3, "n_points": 20}).n_local_solves
        for name in ("br-mcc", "fr-mcc")
    ]
    assert counts == [20, 1]


def test_a_suggested_box_is_no_bound():
    (x,) = variables(1)
    model = Program(1, [(0, sin(x), 0)]).load()
    for method in "auto", "v-mcc", "msc", "oqnlp":
        assert 5000 < ccsolve.find_feasible(model, method, box=(5002, 5003)).x[0] < 5010


@pytest.mark.parametrize("method", METHODS)
def test_models_at_the_edges(method):
    x, y = variables(2)

    def solve(*arguments, **keywords):
        return ccsolve.solve(Program(2, *arguments, **keywords).load(), method, max_launches=8)

    assert_array_equal(solve([(3, x + y, 3)], x * y, [1, 2], [1, 2]).x, [1, 2])
    assert solve([(4, x + y, 4)], x * y, [1, 2], [1, 2]).status == "infeasible"
    assert solve([(1, x * y, 1)]).feasible
    assert solve([], (x - 3) ** 2 + y**2).objective == pytest.approx(0, abs=1e-9)
    assert "bounds of variable x[1] are crossed" in solve([], x, [0, 2], [1, 1]).message
    assert "bounds of constraint c[0] are crossed" in solve([(2, x, 1)]).message
    assert "integer lies within the bounds of x[1]" in solve([], x, 0.2, 0.8, n_integers=1).message
    assert solve([(0, x - y**2, INF)], -(x**3)).status == "unbounded"
    assert solve([], log(-1 - x * x)).feasible


def test_without_cyipopt_slsqp_serves_and_says_so(python):
    lines = python(
        "import sys; sys.modules['cyipopt'] = None\n"
        "import ccsolve, problems\n"
        "for method in 'v-mcc', 'auto':\n"
        "    result = ccsolve.solve(problems.hs071().load(), method)\n"
        "    print(round(result.objective, 4), result.message)\n"
        "print(ccsolve.find_feasible(problems.bratu(30).load(), 'v-mcc').feasible)\n"
    ).splitlines()
    assert all(line.startswith("17.014 ") for line in lines[:2])
    assert all("cyipopt is not installed" in line and "SLSQP" in line for line in lines[:2])
    assert lines[2] == "True"
