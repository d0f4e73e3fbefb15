"""pytest-benchmark cases: each kernel beside what a NumPy or SciPy user would write."""

import functools
import math

import c_table
import fastcluster
import numpy as np
import pytest
import reference
from problems import bratu, hs071, plants, rastrigin
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse import diags_array, eye_array, kron

import cc_core
import ccsolve
from cc_core.multistart.voting import vote

pytestmark = pytest.mark.benchmark(max_time=0.3, min_rounds=5)
ITERATIONS = 10


def by_hand(n):
    """Return a function for the Bratu rows and their Jacobian, vectorised by hand."""
    side = math.isqrt(n)
    line = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    laplace = ((side + 1) ** 2 * (kron(line, eye_array(side)) + kron(eye_array(side), line))).tocsr()
    laplace.eliminate_zeros()
    diagonal = np.flatnonzero(laplace.indices == np.repeat(np.arange(n), np.diff(laplace.indptr)))

    def evaluate(x):
        source, jacobian = 5 * np.exp(x), laplace.copy()
        jacobian.data[diagonal] -= source
        return laplace @ x - source, jacobian

    return evaluate


def test_evaluation(benchmark, grid):
    model, x = grid
    values, jacobian = benchmark(lambda: (model.constraints(x), model.jacobian(x)))
    assert np.allclose(values, by_hand(len(x))(x)[0]) and jacobian.nnz < 5 * len(x)


def test_evaluation_in_numpy(benchmark, grid):
    model, x = grid
    assert np.allclose(benchmark(by_hand(len(x)), x)[1].data, model.jacobian(x).data)


@pytest.mark.parametrize("rule", ["basic", "sum", "dbavg", "dbmax", "fdfar", "fdnear", "farthest", "average"])
def test_consensus(benchmark, grid, rule):
    run = benchmark(ccsolve.consensus, *grid, rule, augment=0, alpha=0, beta=0, max_iterations=ITERATIONS, threads=1)
    assert run.iterations == ITERATIONS


def test_consensus_in_numpy(benchmark, grid):
    model, x0 = grid
    evaluate = by_hand(len(x0))

    def run(x):
        for _ in range(ITERATIONS):
            values, jacobian = evaluate(x)
            x = x + reference.sparse_basic_step(jacobian, values, 0, 0)
        return x

    assert np.allclose(
        benchmark(run, x0), ccsolve.consensus(model, x0, augment=0, alpha=0, keep="last", max_iterations=ITERATIONS).x
    )


def vectors_in_numpy(indptr, _indices, data, _n, values, lower, upper):
    scales = (values.clip(lower, upper) - values) / np.add.reduceat(data * data, indptr[:-1])
    return data * np.repeat(scales, np.diff(indptr))


@pytest.mark.parametrize(
    "kernel", [lambda *a: cc_core.feasibility_vectors(*a).data, vectors_in_numpy], ids=["ccsolve", "numpy"]
)
def test_vectors(benchmark, grid, kernel):
    model, x = grid
    jacobian = model.jacobian(x)
    arguments = jacobian.indptr, jacobian.indices, jacobian.data, len(x), model.constraints(x)
    arguments += model.constraint_lower, model.constraint_upper
    assert np.allclose(benchmark(kernel, *arguments), vectors_in_numpy(*arguments))


def ballot(n):
    rng = np.random.default_rng(0)
    return (
        rng.random((5, n)),
        rng.normal(size=(5, n)),
        np.zeros(5, bool),
        np.full(n, -9.0),
        np.full(n, 9.0),
        np.ones(n),
        rng.random((n, 2)),
    )


def vote_in_numpy(points, directions, _failed, _lower, _upper, width, uniform):
    order = points.argsort(axis=0)
    places, rightward = np.take_along_axis(points, order, 0), np.take_along_axis(directions, order, 0) > 0
    edges, right, left = np.vstack([places[0] - width, places, places[-1] + width]), *np.zeros((2, 6, len(width)))
    for k in range(5):
        right[k + 1], left[4 - k] = (right[k] + 1) * rightward[k], (left[5 - k] + 1) * ~rightward[4 - k]
    totals = ((right + left) ** 2).cumsum(axis=0)
    bins, axes = (totals <= uniform[:, 0] * totals[-1]).sum(axis=0), np.arange(len(width))
    return edges[bins, axes] + uniform[:, 1] * (edges[bins + 1, axes] - edges[bins, axes])


@pytest.mark.parametrize("voter", [lambda *a: vote(*a, 1), vote_in_numpy], ids=["ccsolve", "numpy"])
def test_voting(benchmark, grid, voter):
    arguments = ballot(len(grid[1]))
    assert np.allclose(benchmark(voter, *arguments), vote_in_numpy(*arguments))


def test_voting_with_its_draws(benchmark, grid):
    points, directions, *_ = ballot(len(grid[1]))
    assert (abs(benchmark(cc_core.vote, points, directions, -9, 9, seed=0, threads=1)) <= 9).all()


def linkage_from_c(points, distance):
    labels = np.empty(len(points), np.int64)
    c_table.cc.single_linkage(c_table.at(points), *points.shape, distance, 1, c_table.at(labels))
    return labels


CLUSTERERS = {
    "ccsolve": functools.partial(cc_core.single_linkage, threads=1),
    "c-table": linkage_from_c,
    "scipy": lambda points, distance: fcluster(linkage(points, "single"), distance, "distance"),
    "fastcluster": lambda points, distance: fcluster(
        fastcluster.linkage_vector(points, "single"), distance, "distance"
    ),
}


@pytest.mark.parametrize("name", CLUSTERERS)
@pytest.mark.parametrize("shape", [(120, 10_000), (10_000, 10)], ids=str)
def test_clustering(benchmark, shape, name):
    benchmark.group = f"clustering, {shape[0]} points of {shape[1]} variables"
    points = np.random.default_rng(0).random(shape)
    points[::2] += 5
    assert len(set(benchmark(CLUSTERERS[name], points, 0.6 * math.sqrt(shape[1])))) == 2


@pytest.fixture
def grid_file(benchmark, tmp_path):
    benchmark.group = "a model through the C table"
    return bratu(45).write(tmp_path / "model.nl")


def test_opening_from_c(benchmark, grid_file):
    def count_variables():
        with c_table.opened(grid_file) as model:
            return model[0].problem.n

    assert benchmark(count_variables) == 45 * 45


def test_evaluation_from_c(benchmark, grid_file):
    x = np.random.default_rng(0).random(45 * 45)
    expected, jacobian = by_hand(len(x))(x)
    values, data = np.empty(len(x)), np.empty(jacobian.nnz)
    with c_table.opened(grid_file) as model:
        benchmark(c_table.cc.evaluate, model, *map(c_table.at, (x, values, data)))
    assert np.allclose(values, expected) and np.allclose(data, jacobian.data)


@pytest.mark.parametrize("solver", [0, 1], ids=["barrier", "gauss-newton"])
def test_local_solve_from_c(benchmark, grid_file, solver):
    with c_table.opened(grid_file) as model:
        assert benchmark(c_table.local_solve, model, np.zeros(45 * 45), solver=solver)[2].status == c_table.SUCCESS


def test_loading(benchmark, tmp_path):
    benchmark.group = "whole jobs"
    path = plants(3000).write(tmp_path / "model.nl")
    assert len(benchmark(lambda: ccsolve.load(path).gradient(np.ones(9000)))) == 9000  # which makes the tapes


@pytest.mark.parametrize("problem", [hs071(), rastrigin(20)], ids=["hs071", "rastrigin"])
def test_solving(benchmark, problem):
    benchmark.group = "whole jobs"
    assert benchmark(ccsolve.solve, problem.load(), max_launches=50, threads=1, options={"without": "ipopt"}).feasible
