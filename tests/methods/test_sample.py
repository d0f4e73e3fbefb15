"""`sample` against the geometry of simple sets."""

from types import SimpleNamespace

import numpy as np
import pytest
from algebra import INF, Program, cos, total, variables
from scipy.spatial import KDTree

import ccsolve

X, Y = variables(2)
DISC = Program(2, [(-INF, X**2 + Y**2, 1)], X, -100, 100)


def sample(program, count, **keywords):
    model = program.load() if isinstance(program, Program) else program
    points = ccsolve.sample(model, count, **{"threads": 1} | keywords)
    assert len(np.unique(points.round(7), axis=0)) == len(points) == count
    assert max(map(model.max_violation, points)) <= 1e-6
    return points


def test_every_island_gets_its_share():
    points = sample(Program(2, [(1.95, cos(X) + cos(Y), INF)], None, -14, 14), 500)
    counts = np.unique(np.rint(points / (2 * np.pi)), axis=0, return_counts=True)[1]
    assert len(counts) == 25 and counts.min() > 10


def test_a_disc_is_filled_evenly():
    squared_radii = (sample(DISC, 600) ** 2).sum(axis=1)
    assert abs(np.sort(squared_radii) - np.linspace(0, 1, 600)).max() < 0.1


def test_a_sphere_in_the_corner_of_its_box_is_covered():
    points = sample(Program(3, [(1, total(v**2 for v in variables(3)), 1)], None, -2, 50), 400)
    directions = np.random.default_rng(1).normal(size=(300, 3))
    assert KDTree(points).query(directions / np.linalg.norm(directions, axis=1)[:, None])[0].max() < 0.3


def test_points_do_not_pile_up_on_the_faces_of_a_simplex():
    points = sample(Program(10, [(1, total(variables(10)), 1)], None, 0, 1), 200)
    assert np.mean(points < 1e-4) < 0.02
    assert np.median(points) == pytest.approx(1 - 0.5 ** (1 / 9), abs=0.025)


def test_integers_and_both_sides_of_a_pair_are_sampled():
    mixed = sample(Program(2, [(-INF, X - Y, 0)], None, 0, [9, 4], n_integers=1), 60)
    assert set(mixed[:, 1]) == {0, 1, 2, 3, 4}
    corner = sample(Program(2, [(0, 2 * Y, INF)], None, [0, -1], 1, pairs={0: 0}), 40)
    assert ((corner > 0.05).sum(axis=0) > 8).all()


def test_python_functions_are_sampled():
    functions = SimpleNamespace(objective=lambda x: 0.0, constraints=lambda x: [x @ x], jacobian=lambda x: 2 * x)
    model = ccsolve.from_cyipopt(n=2, m=1, problem_obj=functions, lb=[-2, -2], ub=[2, 2], cl=[1], cu=[1])
    angles = np.sort(np.arctan2(*sample(model, 30, options={"steps": 4}).T))
    assert np.diff(angles).max() < 0.5


def test_a_box_confines_the_points_of_an_unbounded_set():
    half_plane = Program(2, [(0, X + Y, INF)], -X)
    assert abs(sample(half_plane, 50, box=(-1, 1))).max() <= 1 < abs(sample(half_plane, 50)).max() < 1e6


def test_a_seed_repeats_on_any_threads():
    first, second, third = (sample(DISC, 50, seed=seed, threads=threads) for seed, threads in [(3, 1), (3, 2), (4, 1)])
    assert (first == second).all() and (first != third).any()


def test_a_stopped_search_gives_fewer_points_and_resumes(tmp_path):
    path = tmp_path / "pool.json"
    with pytest.warns(RuntimeWarning, match="of 500 distinct feasible points.*callback"):
        few = ccsolve.sample(DISC.load(), 500, threads=1, checkpoint=path, callback=lambda _: True)
    assert 0 < len(few) < 500
    assert {*map(tuple, sample(DISC, len(few), checkpoint=path, resume=True, max_launches=0))} == {*map(tuple, few)}


def test_too_few_feasible_points_are_an_error():
    with pytest.raises(RuntimeError, match="infeasible"):
        sample(Program(2, [(2, X * Y, INF)], None, 0, 1), 10)
    with pytest.raises(RuntimeError, match="Only 2 of 10") as caught:
        sample(Program(1, [(4, X**2, 4)]), 10, options={"patience": 0.1})
    assert sorted(optimum.x[0] for optimum in caught.value.result.optima) == pytest.approx([-2, 2])


@pytest.mark.parametrize(("count", "keywords"), [(0, {}), (2.5, {}), (True, {}), (3, {"target": 0})])
def test_bad_arguments_are_named(count, keywords):
    with pytest.raises((ValueError, TypeError), match="target" if keywords else "count"):
        ccsolve.sample(DISC.load(), count, **keywords)
