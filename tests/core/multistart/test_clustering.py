import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import lenses
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist, squareform

import ccsolve
from cc_core import single_linkage
from cc_core.multistart.clustering import distance_histogram
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from ccsolve.starts.clusters import critical_clusters, nearest_better_clusters
from ccsolve.starts.hypercube import (
    uniform_hypercube,
)


def same_partition(a, b):
    return len(set(zip(a, b))) == len(set(a)) == len(set(b))


@pytest.mark.parametrize(("count", "n"), [(2, 1), (50, 3), (300, 48), (70, 9000), (3000, 10)])
def test_clusters_equal_scipys_single_linkage(count, n):
    points = np.random.default_rng(n).random((count, n))
    tree = linkage(points, "single")
    for distance in np.quantile(tree[:, 2], [0.3, 0.9]) * (1 + 1e-9):
        for threads in 1, 2:
            assert same_partition(
                single_linkage(points, distance, threads=threads), fcluster(tree, distance, "distance")
            )


def test_the_histogram_equals_numpys():
    points = np.random.default_rng(0).random((90, 4))
    assert_array_equal(distance_histogram(points, 0, 2, 17, 1, Clock()), np.histogram(pdist(points), 17, (0, 2))[0])


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("count", [2, 3, 5])
def test_each_separate_region_is_its_own_cluster(count, seed):
    model = lenses(count).load()
    starts = uniform_hypercube(Bounds(model.lower, model.upper), 120, np.random.default_rng(seed))
    run = ccsolve.consensus(model, starts, rule="sum", augment=0, alpha=1e-6)
    points = run.x[run.max_violation < 1e-5]
    assert same_partition(critical_clusters(points, 25)[0], points[:, 0] // (2 * np.pi))


def test_clustering_watches_its_clock():
    with pytest.raises(TimeoutError):
        critical_clusters(np.random.default_rng(0).random((100, 2)), 25, 1, Clock(0))


@pytest.mark.parametrize("n", [2, 60])
def test_nearest_better_clusters_follow_their_definition(n):
    points = np.random.default_rng(0).random((200, n))
    distances = np.where(np.tri(200, k=-1), squareform(pdist(points)), np.inf)
    labels, distance = nearest_better_clusters(points, 7, 1, Clock())
    leaders = np.sort(np.argsort(-distances.min(axis=1) * np.arange(200, 0, -1))[:7])
    followers = np.setdiff1d(np.arange(200), leaders)
    assert_array_equal(labels[leaders], range(7))
    assert_array_equal(labels[followers], labels[distances.argmin(axis=1)[followers]])
    assert distance == pytest.approx(distances.min(axis=1)[leaders].min())
