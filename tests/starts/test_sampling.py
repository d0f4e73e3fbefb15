import numpy as np
from algebra import INF, Program, exp, variables
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

from cc_core.support.bounds import Bounds
from ccsolve.starts import box as boxes
from ccsolve.starts.hypercube import (
    clean_points,
    in_blocks,
    nonuniform_hypercube,
    uniform_hypercube,
    weighted_hypercube,
)
from ccsolve.starts.scatter import ScatterSearch, combine
from ccsolve.starts.voting import Marker, VotingPool


def test_a_marker_is_replaced_by_a_better_one_or_after_patience():
    box = Bounds(np.zeros(1), np.ones(1))
    voters = VotingPool(2, 3, box, box)
    kept = []
    for n_errors, longest in (0, 5), (1, 1), (0, 7), (0, 9), (0, 8), (2, 0):
        voters.store(Marker(np.zeros(1), np.zeros(1), n_errors, longest))
        kept.append([marker.longest for marker in voters.markers])
    assert kept[1:] == [[5, 1], [5, 7], [5, 7], [5, 7], [5, 8]]


def test_start_points_and_the_launch_box():
    bounds = Bounds(np.array([-INF, 3, -INF, 2, -1e6]), np.array([INF, INF, -3, 2.5, 3e6]))
    assert_array_equal(boxes.origin(bounds), [0, 3, -3, 2, 0])
    assert_array_equal(boxes.standard_point(bounds), [0, 3, -3, 2.25, 1e6])
    assert_array_equal(boxes.launch_box(bounds, 10), [[-10, 3, -23, 2, 1e6 - 10], [10, 23, -3, 2.5, 1e6 + 10]])
    shift = boxes.randomised_standard_point(bounds, np.random.default_rng(0)) - boxes.standard_point(bounds)
    assert (shift / [1, 1, -1, 0.25, 1] > 0).all() and (shift / [1, 1, -1, 0.25, 1] < 1).all()


def test_hypercubes_sample_each_zone_once():
    rng, box = np.random.default_rng(0), Bounds(np.array([0.0, -2e4]), np.array([600.0, 2e4]))
    assert_array_equal(np.sort(uniform_hypercube(box, 6, rng)[:, 0] // 100), range(6))
    points = nonuniform_hypercube(box, 12, rng)
    assert_array_equal(np.histogram(points[:, 0], [0, 0.1, 1, 10, 100, 350, 600])[0], [1, 1, 1, 1, 4, 4])
    assert_array_equal(np.histogram(abs(points[:, 1]), [0, 0.1, 1, 10, 100, 2e4])[0], [2, 2, 2, 2, 4])


def test_weighted_sampling_follows_equation_2():
    n = 4000
    avoid = np.repeat([[0.1], [0.2], [0.2], [0.9]], n, axis=1)
    points = weighted_hypercube(Bounds(np.zeros(n), np.ones(n)), 4, np.random.default_rng(0), avoid)
    assert_allclose(np.histogram(points, 4, (0, 1))[0] / points.size, np.array([1, 4, 4, 3]) / 12, atol=0.01)


def test_clean_points_are_found_by_shrinking_the_box():
    x = variables(30)
    problem = Program(30, [(0, exp(v), 1) for v in x]).compile()
    points, unclean = clean_points(
        problem, uniform_hypercube, Bounds(np.full(30, -2e3), np.full(30, 2e3)), 20, np.random.default_rng(0), int
    )
    assert points.shape == (20, 30)
    assert points.max() < 710 < unclean.max(axis=1).min()


def test_scatter_search_combines_in_four_boxes_and_restarts():
    rng = np.random.default_rng(0)
    assert_array_equal(combine(np.zeros(50), np.full(50, 2.0), rng) // 1, np.repeat([[-1], [0], [1], [2]], 50, axis=1))
    trials = ScatterSearch(Bounds(np.zeros(2), np.full(2, 8.0)), 10, False, 0.5, lambda x: x, rng).trials(None)
    points = np.array([next(trials), *(trials.send(float(k)) for k in range(194))])  # no child ever beats a parent
    assert_array_equal(points[:3], [[4, 4], [0, 0], [8, 8]])
    assert pdist(np.vstack([points[:5], points[190:]])).min() > 1


def test_a_large_hypercube_is_drawn_in_blocks_and_stays_latin():
    n, looks = 300_000, []
    box = Bounds(np.arange(n, dtype=float), np.arange(n) + 10.0)
    points = in_blocks(uniform_hypercube, box, 10, np.random.default_rng(0), lambda: looks.append(1))
    assert (np.arange(10) == np.sort((points - box.lower) // 1, axis=0).T).all()
    assert len(looks) > 1
