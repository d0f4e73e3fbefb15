import itertools
import pickle

import numpy as np
import pytest
from algebra import INF, Program, cos, log, total, variables
from numpy.testing import assert_allclose, assert_array_equal
from problems import camelback, circles_in_a_row, hs071, rastrigin

import ccsolve
from cc_core.multistart.batch import Walks
from cc_core.multistart.draws import Draws, Move
from cc_core.structure.separations import separations
from cc_core.support.bounds import Bounds
from ccsolve.local.batch import Batch
from ccsolve.local.newton import Barrier
from ccsolve.local.protocol import Task
from ccsolve.presolve.scales import Scales


def run(problem, move, n_walks, length=1, threads=1, units=None, **details):
    n = problem.n_variables
    anchor = details.pop("anchor", problem.bounds.clip(np.ones(n)))
    scales = units and Scales(np.array(units), np.ones(problem.n_constraints), 1.0)
    batch = Batch(Draws(problem.bounds, np.ones(n)), move, Walks(np.tile(anchor, (n_walks, 1))), length, 7, **details)
    return batch(problem, Task(x0=anchor, bounds=problem.bounds, threads=threads, scales=scales))


@pytest.mark.parametrize("move", list(Move.__members__.values()))
def test_draws_keep_to_any_bounds(move):
    bounds = Bounds(np.array([-INF, 2, -INF, -1e9, 3, 0]), np.array([INF, INF, -5, 1e9, 3, 1e-6]))
    draws, parent = pickle.loads(pickle.dumps(Draws(bounds, np.ones(6)))), bounds.clip(np.zeros(6))
    points = np.array([draws(move, seed, seed, parent) for seed in range(200)])
    assert np.isfinite(points).all()
    assert_array_equal(points, bounds.clip(points))
    assert len(np.unique(points[:, 0])) > 100


def test_a_batch_merges_its_ends_into_the_known_optima():
    found = run(camelback().compile(), Move.WIDE, 300)
    ends = [end for end in (found, *found.others) if end.converged]
    values = sorted(camelback().values(end.x)[-1] for end in ends)
    assert_allclose(values[:6], np.repeat([-1.0316285, -0.2154638, 2.1042503], 2), atol=1e-6)
    assert found.n_solves == 300
    assert 290 <= sum(end.hits for end in ends) <= 300


def test_a_batch_gives_points_and_multipliers_in_the_models_units():
    found = run(hs071().compile(), Move.SMALL, 40, units=[4, 0.25, 2, 8])
    assert_allclose(found.x, [1, 4.7429996, 3.8211500, 1.3794083], atol=1e-5)
    assert_allclose(found.multipliers, [0.5522937, -0.1614686], atol=1e-5)


@pytest.mark.parametrize("threads", [2, 5])
def test_a_batch_does_not_depend_on_its_threads(threads):
    alone, shared = (run(rastrigin(5).compile(), Move.PERTURBED, 9, 20, count, patience=8) for count in (1, threads))
    assert_array_equal(alone.state.points, shared.state.points)
    assert [(end.x.tolist(), end.hits) for end in (alone, *alone.others)] == [
        (end.x.tolist(), end.hits) for end in (shared, *shared.others)
    ]
    assert alone.effort == shared.effort


@pytest.mark.parametrize("keywords", [{"threads": 2}, {"threads": 8}, {"threads": 3, "lookahead": 1}])
def test_a_search_in_batches_does_not_depend_on_its_threads(keywords):
    model = rastrigin(6).load()
    alone, shared = (ccsolve.solve(model, max_launches=700, **keywords | own) for own in ({"threads": 1}, {}))
    assert [(o.x.tolist(), o.hits) for o in alone.optima] == [(o.x.tolist(), o.hits) for o in shared.optima]
    assert alone.n_local_solves == shared.n_local_solves == 700


def test_a_walk_descends_a_funnel_that_single_launches_miss():
    shifted = [x + 0.9 * j - 3.3 for j, x in enumerate(variables(8))]
    problem = Program(8, [], total(x**2 + 10 - 10 * cos(2 * np.pi * x) for x in shifted), -5, 5).compile()
    hopped, restarted = run(problem, Move.PERTURBED, 1, 1500, patience=1500), run(problem, Move.WIDE, 1500)
    assert problem.evaluator.objective(hopped.x) == pytest.approx(0, abs=1e-6)
    assert problem.evaluator.objective(restarted.x) > 0.5


def test_a_start_retreats_into_the_domain():
    x, y = variables(2)
    problem = Program(2, [], x - y - log(x - y) + y**2, -5, 5).compile()
    found = run(problem, Move.WIDE, 50, anchor=np.array([3.0, 0.0]))
    assert_allclose(found.x, [1, 0], atol=1e-5)
    assert found.hits == 50


def test_separations_pair_the_coordinates_of_two_objects():
    a, b, c, d = variables(4)
    rows = [(1, (a - c) ** 2 + (b + -1 * d) * (b + -1 * d), INF), (1, a * b, INF), (1, (a - b) ** 2, INF)]
    problem = Program(4, rows, a, -9, 9).compile()
    starts, pairs = found = separations(problem.functions, np.array([True, True, False]))
    assert (starts.tolist(), sorted(pairs.tolist())) == ([0, 2], [[0, 2], [1, 3]])
    draws, parent = Draws(problem.bounds, np.ones(4), None, found), np.array([1.0, 2, 3, 4])
    assert sum(np.allclose(draws(Move.REARRANGED, seed, 0, parent), [3, 4, 1, 2], atol=0.05) for seed in range(50)) > 15


def test_hopping_finds_the_best_order_of_circles():
    radii = [1.0, 1.3, 1.7, 2.0, 2.4, 2.9, 3.3]  # too alike for one to hide between two others

    def length(order):
        return order[0] + order[-1] + sum(2 * np.sqrt(a * b) for a, b in itertools.pairwise(order))

    without = ["small", "wide", "perturbation", "ipopt"]
    result = ccsolve.solve(circles_in_a_row(radii).load(), max_launches=1500, options={"without": without})
    assert result.objective == pytest.approx(min(map(length, itertools.permutations(radii))), rel=1e-6)


@pytest.mark.parametrize("seconds", [1e-5, 1e-3])
def test_a_limit_on_one_launch_takes_no_launches_away(seconds):
    result = ccsolve.solve(
        rastrigin(6).load(), max_launches=200, launch_time_limit=seconds, options={"without": "ipopt"}
    )
    assert (result.status, result.n_local_solves) == ("launch_limit", 200)


def test_repair_rights_many_rows_that_each_have_a_trap():
    """Each row holds at one end of its variable's range, and is least violated nearby at the other."""
    rows = [(2, ((-1) ** k * x - 0.25) ** 2, INF) for k, x in enumerate(variables(60))]
    problem, only_newton = (
        Program(60, rows, None, [-1, -2] * 30, [2, 1] * 30).compile(),
        {"barrier": Barrier(max_iterations=0)},
    )
    mended = run(problem, Move.REPAIRED, 1, 300, patience=300, improving_share=1.0, **only_newton)
    restarted = run(problem, Move.WIDE, 300, improving_share=1.0, **only_newton)
    assert problem.max_violation(mended.x) <= 1e-6 < problem.max_violation(restarted.x)
