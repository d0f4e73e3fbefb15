import itertools
import math

import numpy as np
import pytest
from algebra import INF, Problem, log, sin, sqrt, total, variables
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    HS071_DUALS,
    HS071_OPTIMUM,
    camelback,
    hs071,
    lenses,
    plants,
    plants_optimum,
    process_selection,
    rastrigin,
)
from test_local import overdetermined

import ccsolve
from ccsolve.methods import METHODS
from ccsolve.methods._filters import DistanceFilter, MeritFilter, StoppingRule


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


@pytest.mark.parametrize(
    "options",
    [
        {"update": "best", "dynamic_distance": True, "disjoint_basins": True},
        {"project": True},
        {"integer_mode": 2},
        ccsolve.OqnlpOptions.loose(n_points=400),
    ],
)
def test_oqnlp_variants(options):
    assert ccsolve.solve(process_selection().load(), "oqnlp", options=options).objective == pytest.approx(7.66718)


def test_the_merit_filter_gives_way_after_its_waitcycle():
    fixed, dynamic = (MeritFilter(3, 0.2, flag, threshold=4.0) for flag in (False, True))
    assert [fixed.passes(p) for p in (9, 8, 7, 5.1, 4.9)] == [False] * 4 + [True]
    assert [dynamic.passes(p) for p in (9, 7, 8, 6.9)] == [False] * 3 + [True]


def test_the_distance_filter_and_its_basins():
    point = np.atleast_1d
    basins = DistanceFilter(2, 0.75, dynamic=True, disjoint=True)
    basins.add(point(4.0), point(0.0))
    assert [basins.passes(point(x)) for x in (3.1, 2.9, 1.0, 2.9)] == [True, False, False, True]
    basins.add(point(-20.0), point(-4.0))
    assert sum(basin.radius for basin in basins.basins) == pytest.approx(4)


def test_the_filtered_methods_relax_alpha_and_launch_less():
    x, y = variables(2)
    model = Problem(2, [(-INF, x**2 + y**2, -1)]).load()
    counts = [
        ccsolve.find_feasible(model, name, options={"alpha": 1e-3, "n_points": 20}).n_local_solves
        for name in ("br-mcc", "fr-mcc")
    ]
    assert counts == [20, 1]


def test_a_suggested_box_is_no_bound():
    (x,) = variables(1)
    model = Problem(1, [(0, sin(x), 0)]).load()
    for method in "auto", "v-mcc", "msc", "oqnlp":
        assert 5000 < ccsolve.find_feasible(model, method, box=(5002, 5003)).x[0] < 5010


def test_auto_leaves_a_symmetric_start():
    x, y = variables(2)
    result = ccsolve.solve(Problem(2, [(-INF, x + y, 10)], -(x**2 + y**2), 0, 100).load(), x0=[2, 2])
    assert result.objective == pytest.approx(-100)
    assert_allclose(sorted(o.x.tolist() for o in result.optima), [[0, 10], [10, 0]], atol=1e-5)


@pytest.mark.parametrize("bound", [INF, 5])
def test_auto_names_contradicting_rows(bound):
    x, y = variables(2)
    rows = [(1, y - x, INF), (-INF, sin(x), 2), (0, x - y, INF)]
    result = ccsolve.solve(Problem(2, rows, x, -bound, bound).load(None, ["ahead", "idle", "behind"]))
    assert (result.feasible, result.status, result.optima) == (False, "infeasible", [])
    assert "ahead, behind." in result.message
    assert {row.name for row in result.violated_rows} == {"ahead", "behind"}
    assert result.max_violation == pytest.approx(0.5, abs=0.01)


def test_infeasibility_is_not_claimed_without_a_proof():
    x, y = variables(2)
    result = ccsolve.find_feasible(
        Problem(2, [(0.6, sin(x) * sin(x + math.pi / 2), INF), (0, log(-1 - y * y + x - x), 0)]).load()
    )
    assert (result.feasible, result.status) == (False, "finished")
    assert "Could not be evaluated: c[1]" in result.message


@pytest.mark.parametrize("n_integers", [0, 1])
def test_a_row_that_fixes_a_variable_keeps_its_multiplier(n_integers):
    x, y = variables(2)
    result = ccsolve.solve(Problem(2, [(2, x, 2)], x**2 + (y - 1) ** 2, -5, 5, n_integers=n_integers).load())
    assert result.multipliers == pytest.approx([4], abs=1e-5)


def test_auto_solves_five_equations_in_three_unknowns():
    assert_allclose(ccsolve.find_feasible(overdetermined().load()).x, [1, 2, 3], atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_auto_finds_a_far_domain(seed):
    x, y = variables(2)
    a, b = ccsolve.find_feasible(Problem(2, [(5, log(x - 1000) + sqrt(y - x), 5)]).load(), seed=seed).x
    assert math.log(a - 1000) + math.sqrt(b - a) == pytest.approx(5, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_auto_is_never_worse_than_ipopt_from_the_users_start(seed):
    model, x0 = rastrigin(6).load(), np.random.default_rng(seed).uniform(-5, 5, 6)
    alone = ccsolve.Ipopt()(model, ccsolve.Launch(x0=x0, lower=model.lower, upper=model.upper))
    assert ccsolve.solve(model, x0=x0, max_launches=1).objective <= model.objective(alone.x) + 1e-6


@pytest.mark.parametrize("alone", ["dive", "tree", "highs", None])
def test_auto_on_integers_against_a_closed_form(alone):
    without = [
        name
        for name in ("dive", "tree", "highs", "neighbourhood", "perturbation", "cover")
        if alone not in (name, None)
    ]
    result = ccsolve.solve(plants(12, 4).load(), max_launches=30, options={"without": without})
    assert result.objective == pytest.approx(plants_optimum(12, 4), rel=0.05 if alone == "dive" else 1e-3)


def test_auto_on_a_pure_integer_model_against_enumeration(capfd):
    x = variables(4)
    problem = Problem(
        4,
        [(30, x[0] * x[1] + x[2] * x[3], 31)],
        total(sin(3 * v + j) * v for j, v in enumerate(x)),
        0,
        7,
        True,
        n_integers=4,
    )
    values = np.array([problem.values(point) for point in itertools.product(range(8), repeat=4)])
    assert ccsolve.solve(problem.load()).objective == pytest.approx(values[abs(values[:, 0] - 30.5) < 1, 1].max())
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method", METHODS)
def test_models_at_the_edges(method):
    x, y = variables(2)

    def solve(*arguments, **keywords):
        return ccsolve.solve(Problem(2, *arguments, **keywords).load(), method, max_launches=8)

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


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"method": "oqnpl"}, "did you mean 'oqnlp'"),
        ({"time_limit": -1}, "time_limit must be at least 0"),
        ({"time_limit": math.nan}, "time_limit"),
        ({"seed": 1.5}, "whole number"),
        ({"threads": 0}, "threads"),
        ({"timelimit": 3}, "did you mean 'time_limit'"),
        ({"x0": [1, 2, math.nan, 4]}, r"nan at variable 'x\[2\]'"),
        ({"x0": [1, 2]}, "4 variables"),
        ({"x0": {"z": 1}}, "unknown variable 'z'"),
        ({"box": (2, 1)}, "lower <= upper"),
        ({"local_solver": "knitro"}, "unknown local solver"),
        ({"method": "ccgo", "options": {"n_point": 3}}, "did you mean 'n_points'"),
        ({"method": "ccgo", "options": {"alpha": "1,5"}}, "decimal point"),
        ({"method": "ccgo", "options": ccsolve.MccOptions()}, "CcgoOptions"),
        ({"resume": True}, "needs a checkpoint"),
    ],
)
def test_bad_arguments_are_named(keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ccsolve.solve(hs071().load(), **keywords)


@pytest.mark.parametrize(("values", "launches"), [([3.0], 8), ([3.0, 3.00001, -1.0], 14), ([0.0, 1.0, math.inf], 23)])
def test_launches_stop_when_no_new_value_is_expected(values, launches):
    rule = StoppingRule(1)
    for cost in itertools.cycle(values):
        rule.add(cost)
        if rule.is_met:
            break
    assert rule.count == launches
