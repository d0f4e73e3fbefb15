"""The options with which the named methods follow the rest of their papers."""

import re

import numpy as np
import pytest
from algebra import INF, Program, total, variables
from numpy.testing import assert_allclose
from problems import camelback, coupled_cubics, worked_example

import ccsolve
from cc_core.support.bounds import Bounds
from ccsolve.methods.ccgo import sequential_choice
from ccsolve.starts.scatter import ScatterSearch


@pytest.mark.parametrize("method", ["br-mcc", "fr-mcc", "v-mcc", "msc", "ccgo"])
@pytest.mark.parametrize(
    ("options", "end"),
    [({}, (5.637692, -2.793869)), ({"augment": 3}, (5.378407, -0.873933)), ({"rows": "nonlinear"}, None)],
)
def test_the_methods_pass_augment_and_rows_to_consensus(method, options, end):
    model = worked_example().load()
    end = end or ccsolve.consensus(model, [8, -8], augment=0, max_iterations=2, **options).x
    options = options | {"rule": "basic", "max_iterations": 2, "alpha": 1e-6, "n_points": 1}
    result = ccsolve.find_feasible(model, method, x0=[8, -8], box=([8, -8], [8, -8]), options=options, max_launches=0)
    if method != "fr-mcc" and method != "v-mcc":  # those two draw further points before their first launch
        assert_allclose(result.x, end, atol=1e-6)
    assert result.history[1].max_violation == pytest.approx(model.max_violation(end), abs=1e-4)


def test_consensus_seconds_ends_the_search_after_a_point():
    (x,) = variables(1)
    model = Program(1, [(-INF, x * x, -1)]).load()
    result = ccsolve.find_feasible(model, "br-mcc", local_solver="barrier", options={"consensus_seconds": 0})
    assert (result.n_local_solves, "consensus_seconds" in result.message) == (1, True)


def test_voting_takes_a_fixed_variable_whose_box_is_crossed_by_rounding():
    x, y = variables(2)
    for value in 0.1, 0.3, 0.7:
        model = Program(2, [(-INF, x * x + y, -1)], lower=[-INF, value], upper=[INF, value]).load()
        result = ccsolve.find_feasible(model, "v-mcc", local_solver="barrier", options={"n_points": 8})
        assert (result.x[1], result.phases["voting"].calls) == (value, 3)


def test_the_sequential_choice_fills_the_best_round_with_far_points():
    def member(merit, x):
        return merit, np.array([x])

    rounds = [[member(2, 1.0), member(9, 50.0), member(3, -7.0)], [member(5, 2.0), member(1, 0.0)]]
    merits = [[merit for merit, _ in sequential_choice(rounds, count)] for count in (1, 2, 3, 4, 9)]
    assert merits == [[1], [1, 5], [1, 5, 9], [1, 3, 5, 9], [1, 2, 3, 5, 9]]


def test_sequential_ccgo_launches_only_cluster_leaders():
    options = {"launch_choice": "sequential", "early_launch": False, "max_clusters": 2, "plans": "a"}
    result = ccsolve.solve(camelback().load(), "ccgo", options=options, local_solver="barrier")
    assert result.n_local_solves <= 4
    assert result.objective == pytest.approx(-1.0316, abs=1e-4)


def test_msc_lists_many_roots_with_gauss_newton():
    options = {"n_points": 600, "max_clusters": 60}
    result = ccsolve.solve(coupled_cubics(3).load(), "msc", local_solver="gauss-newton", options=options)
    assert len({tuple(np.rint(optimum.x)) for optimum in result.optima}) == len(result.optima) == 27


def test_msc_loses_no_minimum_with_more_points():
    results = [
        ccsolve.solve(camelback().load(), "msc", local_solver="barrier", options={"n_points": count}, box=(-3, 3))
        for count in (60, 2000)
    ]
    assert len(results[0].optima) <= len(results[1].optima) == 6


def test_a_newcomer_joins_the_reference_set():
    """Only one point scores well, and scatter search cannot find it alone."""
    needle, box = np.array([0.123, 0.456]), Bounds(np.full(2, -1.0), np.full(2, 1.0))
    search = ScatterSearch(box, 4, False, 0.5, lambda x: x, np.random.default_rng(0))
    kept, diversify = [], search._diversify
    search._diversify = lambda points: kept.append(points) or diversify(points)
    trials = search.trials(None, [needle])
    x = next(trials)
    for _ in range(200):
        x = trials.send(-float((x == needle).all()))
    assert_allclose(kept[-1][0], needle)


def test_oqnlp_feeds_each_optimum_back_once(monkeypatch):
    scored, score = [], ScatterSearch._score
    monkeypatch.setattr(ScatterSearch, "_score", lambda self, points: scored.append(points) or score(self, points))
    result = ccsolve.solve(camelback().load(), "oqnlp", options={"feed_back": True, "patience": INF})
    fed = [tuple(points[0].round(3)) for points in scored if len(points) == 1]
    assert len(fed) == len(set(fed)) > 1
    assert tuple(result.x.round(3)) in fed


def test_split_rows_keep_a_coupling_row_satisfied_in_every_round():
    x = variables(80)
    rows = [(-INF, a**2 + b**2, 2) for a, b in zip(x[::2], x[1::2])] + [(-INF, total(v**2 for v in x) ** 0.5, 6)]
    model = Program(80, rows, -100 * total(x), 0, 5).load()
    reached = []
    for split_rows in False, True:
        options = {"polish": False, "n_parts": 4, "max_rounds": 2, "split_rows": split_rows}
        message = ccsolve.solve(model, "cpopt", x0=np.full(80, 0.5), options=options).message
        assert "1 coupling rows" in message
        reached.append([*map(float, re.search(r"objective (\S+) with violation (\S+)\.", message).groups())])
    assert reached[0][1] > 1
    assert reached[1][1] <= 1e-6
    assert reached[1][0] < model.objective(np.full(80, 0.5)) - 500
