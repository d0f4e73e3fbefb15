"""Voting, clustering, sampling, propagation and the sparse factorisation, each against something independent."""

import numpy as np
import pytest
from algebra import INF, Problem, exp, log, sqrt, variables
from numpy.testing import assert_allclose, assert_array_equal
from problems import OPERATORS, camelback, lenses, random_problem
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse import coo_array, random_array, tril
from scipy.spatial.distance import pdist

import ccsolve
from cc_core._clock import Clock
from cc_core._clustering import distance_histogram
from cc_core._kernels import instruction_sets
from cc_core._ldl import Ldl, Symbolic
from cc_core._propagate import Propagator
from cc_core._simple_search import simple_search
from cc_core._voting import vote
from ccsolve.model.presolve import Tightener
from ccsolve.starts import box as boxes
from ccsolve.starts.box import Box
from ccsolve.starts.clusters import critical_clusters, single_linkage
from ccsolve.starts.hypercube import (
    clean_points,
    in_blocks,
    nonuniform_hypercube,
    uniform_hypercube,
    weighted_hypercube,
)
from ccsolve.starts.scatter import ScatterSearch, combine
from ccsolve.starts.voting import Electorate, Marker


def same_partition(a, b):
    return len(set(zip(a, b))) == len(set(a)) == len(set(b))


@pytest.mark.parametrize(("count", "n"), [(2, 1), (50, 3), (300, 48), (70, 9000), (3000, 10)])
def test_clusters_equal_scipys_single_linkage(count, n):
    points = np.random.default_rng(n).random((count, n))
    tree = linkage(points, "single")
    for distance in np.quantile(tree[:, 2], [0.3, 0.9]) * (1 + 1e-9):
        for threads in 1, 2:
            assert same_partition(single_linkage(points, distance, threads), fcluster(tree, distance, "distance"))


def test_the_histogram_equals_numpys():
    points = np.random.default_rng(0).random((90, 4))
    assert_array_equal(distance_histogram(points, 0, 2, 17, 1, Clock()), np.histogram(pdist(points), 17, (0, 2))[0])


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("count", [2, 3, 5])
def test_each_separate_region_is_its_own_cluster(count, seed):
    model = lenses(count).load()
    starts = uniform_hypercube(Box(model.lower, model.upper), 120, np.random.default_rng(seed))
    run = ccsolve.consensus(model, starts, rule="sum", augment=0, alpha=1e-6)
    points = run.x[run.max_violation < 1e-5]
    assert same_partition(critical_clusters(points, 25)[0], points[:, 0] // (2 * np.pi))


@pytest.mark.parametrize(
    ("directions", "failed", "votes"),
    [
        ([1, 1, -1, -1], [0, 0, 0, 0], [0, 1, 4, 1, 0]),
        ([-1, -1, 1, 1], [0, 0, 0, 0], [2, 1, 0, 1, 2]),
        ([1, 0, 1, 1], [0, 0, 0, 0], [0, 2, 1, 1, 2]),
        ([1, 1, 1, 1], [1, 0, 0, 0], [0, 0, 2, 3, 4]),
        ([1, 1, 1, 1], [1, 1, 1, 1], [1, 0, 0, 0, 1]),
    ],
)
def test_bins_are_drawn_by_their_squared_votes(directions, failed, votes):
    """Markers at 0, 1, 2 and 3, stored out of order; every axis is the same, and draws another number."""
    n, order = 30_000, [2, 0, 3, 1]
    points, directions = (np.repeat(np.array(a, float)[order, None], n, axis=1) for a in (range(4), directions))
    uniform = np.column_stack([(np.arange(n) + 0.5) / n, np.full(n, 0.5)])
    x = vote(
        points, directions, np.array(failed, bool)[order], np.full(n, -0.5), np.full(n, INF), np.ones(n), uniform, 2
    )
    shares = [(x == middle).mean() for middle in (-0.25, 0.5, 1.5, 2.5, 3.5)]
    assert_allclose(shares, np.square(votes) / np.square(votes).sum(), atol=1e-4)


def test_a_marker_is_replaced_by_a_better_one_or_after_patience():
    box = Box(np.zeros(1), np.ones(1))
    voters = Electorate(2, 3, box, box)
    kept = []
    for n_errors, longest in (0, 5), (1, 1), (0, 7), (0, 9), (0, 8), (2, 0):
        voters.store(Marker(np.zeros(1), np.zeros(1), n_errors, longest))
        kept.append([marker.longest for marker in voters.markers])
    assert kept[1:] == [[5, 1], [5, 7], [5, 7], [5, 7], [5, 8]]


def test_start_points_and_the_launch_box():
    bounds = Box(np.array([-INF, 3, -INF, 2, -1e6]), np.array([INF, INF, -3, 2.5, 3e6]))
    assert_array_equal(boxes.origin(bounds), [0, 3, -3, 2, 0])
    assert_array_equal(boxes.standard_point(bounds), [0, 3, -3, 2.25, 1e6])
    assert_array_equal(boxes.launch_box(bounds, 10), [[-10, 3, -23, 2, 1e6 - 10], [10, 23, -3, 2.5, 1e6 + 10]])
    shift = boxes.randomised_standard_point(bounds, np.random.default_rng(0)) - boxes.standard_point(bounds)
    assert (shift / [1, 1, -1, 0.25, 1] > 0).all() and (shift / [1, 1, -1, 0.25, 1] < 1).all()


def test_hypercubes_sample_each_zone_once():
    rng, box = np.random.default_rng(0), Box(np.array([0.0, -2e4]), np.array([600.0, 2e4]))
    assert_array_equal(np.sort(uniform_hypercube(box, 6, rng)[:, 0] // 100), range(6))
    points = nonuniform_hypercube(box, 12, rng)
    assert_array_equal(np.histogram(points[:, 0], [0, 0.1, 1, 10, 100, 350, 600])[0], [1, 1, 1, 1, 4, 4])
    assert_array_equal(np.histogram(abs(points[:, 1]), [0, 0.1, 1, 10, 100, 2e4])[0], [2, 2, 2, 2, 4])


def test_weighted_sampling_follows_equation_2():
    n = 4000
    avoid = np.repeat([[0.1], [0.2], [0.2], [0.9]], n, axis=1)
    points = weighted_hypercube(Box(np.zeros(n), np.ones(n)), 4, np.random.default_rng(0), avoid)
    assert_allclose(np.histogram(points, 4, (0, 1))[0] / points.size, np.array([1, 4, 4, 3]) / 12, atol=0.01)


def test_clean_points_are_found_by_shrinking_the_box():
    x = variables(30)
    model = Problem(30, [(0, exp(v), 1) for v in x]).load()
    points, unclean = clean_points(
        model, uniform_hypercube, Box(np.full(30, -2e3), np.full(30, 2e3)), 20, np.random.default_rng(0), int
    )
    assert points.shape == (20, 30)
    assert points.max() < 710 < unclean.max(axis=1).min()


def test_simple_search_improves_each_cluster_whatever_the_threads():
    model, points = camelback().load(), np.random.default_rng(0).uniform(-2, 2, (30, 2))
    runs = [
        simple_search(
            model._evaluator,
            points,
            np.array([0, 10, 30], np.int32),
            model._limits,
            1,
            1e-9,
            30,
            1000,
            7,
            threads,
            Clock(),
        )
        for threads in (1, 2)
    ]
    assert_array_equal(runs[0][0], runs[1][0])
    assert_allclose(runs[0][1], [model.objective(x) for x in runs[0][0]])
    assert runs[0][1].min() == pytest.approx(-1.0316, abs=1e-3)


def test_scatter_search_combines_in_four_boxes_and_restarts():
    rng = np.random.default_rng(0)
    assert_array_equal(combine(np.zeros(50), np.full(50, 2.0), rng) // 1, np.repeat([[-1], [0], [1], [2]], 50, axis=1))
    trials = ScatterSearch(Box(np.zeros(2), np.full(2, 8.0)), 10, False, 0.5, lambda x: x, rng).trials(None)
    points = np.array([next(trials), *(trials.send(float(k)) for k in range(194))])  # no child ever beats a parent
    assert_array_equal(points[:3], [[4, 4], [0, 0], [8, 8]])
    assert pdist(np.vstack([points[:5], points[190:]])).min() > 1


@pytest.mark.parametrize("code", OPERATORS)
def test_propagation_never_cuts_off_a_feasible_point(code):
    rng = np.random.default_rng(code)
    for _ in range(10):
        model, x = random_problem(rng, 3, 3, code, 1).load(), rng.uniform(-2, 2, 3)
        values, room = model._original_values(x)[:-1], rng.choice([0, 0.01, 1, INF], (2, 3))
        lower, upper = Propagator(model._functions, values - room[0], values + room[1], None, 1e-9).tighten(
            x - room[1], x + room[0], 20
        )
        assert (lower <= x + 1e-7).all() and (x - 1e-7 <= upper).all()


def test_propagation_uses_rows_domains_and_integrality():
    x, y, z, k = variables(4)
    rows = [(-INF, log(x - 1000) + 0 * y, 2), (-INF, sqrt(y - x), 3), (-INF, z**2, 4), (-INF, 2 * k - z, 3.5)]
    model = Problem(4, rows, n_integers=1).load()
    top = 1000 + np.exp(2)
    assert_allclose(Tightener(model)(model.lower, model.upper), [[1000, 1000, -2, -INF], [top, top + 9, 2, 2]])


def test_rounding_in_turn_respects_the_rows():
    a, b, c = variables(3)
    model = Problem(3, [(1, a + b + c, 1)], None, 0, 1, n_integers=3).load()
    for x, expected in ([0.9, 0.8, 0.7], [0, 0, 1]), ([0.1, 0.2, 0.3], [0, 1, 0]):
        rounded, consistent = Tightener(model).round_in_turn(np.array(x), np.array([2, 0, 1]), model.lower, model.upper)
        assert (rounded.tolist(), consistent) == (expected, True)


@pytest.mark.parametrize("instruction_set", instruction_sets())
@pytest.mark.parametrize(("size", "density"), [(1, 1), (30, 0.1), (150, 1), (600, 0.01)])
def test_the_factorisation_against_lapack(size, density, instruction_set):
    rng = np.random.default_rng(size)
    dense = random_array((size, size), density=density, rng=rng).toarray()
    dense[-1] = rng.random(size)  # a dense row
    entries = coo_array(tril(dense))
    diagonal, rhs = rng.choice([-1, 1], size) * (2 + (dense + dense.T).sum(axis=0)), rng.normal(size=size)
    matrix = np.tril(dense) + np.tril(dense, -1).T + np.diag(diagonal)
    symbolic = Symbolic(size, entries.row.astype(np.int32), entries.col.astype(np.int32), Clock())
    x, n_negative = Ldl(symbolic, instruction_set).factor_and_solve(entries.data, diagonal, rhs)
    assert_allclose(x, np.linalg.solve(matrix, rhs), atol=1e-12)
    assert n_negative == (np.linalg.eigvalsh(matrix) < 0).sum()


def test_the_ordering_keeps_a_grids_factor_sparse():
    nodes = np.arange(10_000, dtype=np.int32).reshape(100, 100)
    rows, columns = np.r_[nodes[1:].ravel(), nodes[:, 1:].ravel()], np.r_[nodes[:-1].ravel(), nodes[:, :-1].ravel()]
    assert Symbolic(10_000, rows, columns, Clock()).n_stored < 350_000  # the band holds a million


def test_clustering_watches_its_clock():
    with pytest.raises(TimeoutError):
        critical_clusters(np.random.default_rng(0).random((100, 2)), 25, 1, Clock(0))


def test_a_large_hypercube_is_drawn_in_blocks_and_stays_latin():
    n, looks = 300_000, []
    box = Box(np.arange(n, dtype=float), np.arange(n) + 10.0)
    points = in_blocks(uniform_hypercube, box, 10, np.random.default_rng(0), lambda: looks.append(1))
    assert (np.arange(10) == np.sort((points - box.lower) // 1, axis=0).T).all()
    assert len(looks) > 1
