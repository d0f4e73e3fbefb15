"""The kernels that `cc_core` offers, from Python and through the C table."""

import gzip
import math
from concurrent.futures import ThreadPoolExecutor
from ctypes import byref
from pathlib import Path

import c_table
import numpy as np
import pytest
from algebra import INF, Program, log, variables
from c_table import BAD_INPUT, SUCCESS, at, cc, local_solve, opened
from numpy.testing import assert_allclose, assert_array_equal
from problems import HS071_DUALS, HS071_OPTIMUM, hs071, overdetermined, random_problem
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse import csr_array, random_array

import cc_core
import ccsolve


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_feasibility_vectors_are_the_shortest_steps_and_add_up_to_the_consensus_vector(index):
    rng = np.random.default_rng(0)
    jacobian = random_array((40, 9), density=0.6, format="csr", rng=rng, data_sampler=rng.standard_normal)
    values, selected = rng.normal(size=40), rng.random(40) < 0.8
    arguments = jacobian.indptr.astype(index), jacobian.indices.astype(index), jacobian.data, 9, values
    arguments += np.full(40, -0.5), np.full(40, 0.2)
    found = cc_core.feasibility_vectors(*arguments, selected=selected)
    shortfalls = (values.clip(-0.5, 0.2) - values) * selected
    expected = [np.linalg.pinv(row[None])[:, 0] * r for row, r in zip(jacobian.toarray(), shortfalls)]
    assert_allclose(csr_array((found.data, jacobian.indices, jacobian.indptr)).toarray(), expected, atol=1e-12)
    assert_allclose(found.lengths, np.linalg.norm(expected, axis=1))
    step = cc_core.consensus_step(*arguments, rule="sum", alpha=0, selected=selected).step
    assert_allclose(step, np.sum(expected, axis=0))


def test_a_row_that_sits_out_has_no_vector():
    data, values = [0, math.nan, 1, INF, math.nan, 2], [1, 1, math.nan, 1, 0, 1]
    found = cc_core.feasibility_vectors(range(7), [0] * 6, data, 1, values, [0] * 6, [0] * 6)
    assert_array_equal(found.lengths, [math.nan] * 4 + [0, 0.5])
    assert_array_equal(found.data, [0] * 5 + [-0.5])


def test_votes_go_where_the_directions_point():
    points, rng = [[0, 0], [1, 1], [3, 3]], np.random.default_rng(0)
    drawn = np.array([cc_core.vote(points, [[1, 1], [-1, 1], [-1, 1]], upper=4, seed=rng) for _ in range(1500)])
    assert_allclose(np.histogram(drawn[:, 0], [-9, 0, 1, 3, 4])[0] / 1500, [0, 0.9, 0.1, 0], atol=0.04)
    assert_allclose(np.histogram(drawn[:, 1], [-9, 0, 1, 3, 4])[0] / 1500, np.array([0, 1, 4, 9]) / 14, atol=0.04)


def test_c_votes_and_clusters_as_python_does():
    rng = np.random.default_rng(0)
    for n in 3, 70:
        points, directions = rng.normal(size=(2, 60, n))
        tree = linkage(points, "single")
        distance, labels = np.median(tree[:, 2]) * (1 + 1e-9), np.empty(60, np.int64)
        theirs = fcluster(tree, distance, "distance").tolist()
        in_order = list(dict.fromkeys(theirs))
        assert cc.single_linkage(at(points), 60, n, distance, 2, at(labels)) == len(in_order)
        assert labels.tolist() == cc_core.single_linkage(points, distance).tolist() == [*map(in_order.index, theirs)]
        lower, upper, uniform, x = np.full(n, -9.0), np.full(n, 9.0), np.random.default_rng(1).random(2 * n), np.ones(n)
        ballot = c_table.Ballot(60, n, at(points), at(directions), None, at(lower), at(upper), None)
        assert cc.vote(byref(ballot), at(uniform), 1, at(x)) == SUCCESS
        assert_array_equal(x, cc_core.vote(points, directions, -9, 9, seed=1))
    assert cc.single_linkage(None, 0, 2, 1, 1, None) == len(cc_core.single_linkage(np.empty((0, 2)), 1)) == 0
    assert cc.single_linkage(at(points), 60, n, math.nan, 1, at(labels)) == BAD_INPUT
    assert cc.vote(byref(ballot), None, 1, at(x)) == cc.feasibility_vectors(*[None] * 5) == BAD_INPUT


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: cc_core.single_linkage([1, 2], 1), "a row for each point"),
        (lambda: cc_core.single_linkage([[math.nan]], 1), "not finite"),
        (lambda: cc_core.single_linkage([[1]], -1), "distance"),
        (lambda: cc_core.vote([[1, 2]], [[1]]), "directions has shape"),
        (lambda: cc_core.vote([[INF]], [[1]]), "not finite"),
        (lambda: cc_core.vote(np.empty((0, 2)), np.empty((0, 2))), "at least one point"),
        (lambda: cc_core.vote([[1]], [[1]], 2, 0), "crossed"),
        (lambda: cc_core.vote([[1]], [[1]], [0, 0]), "lower has shape"),
        (lambda: cc_core.vote([[1]], [[1]], outer_width=-1), "outer_width"),
        (lambda: cc_core.vote([[1]], [[1]], failed=[True, False]), "failed"),
        (lambda: cc_core.feasibility_vectors([0, 1], [3], [1], 2, [0], [1], [1]), "out of range"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_an_opened_model_evaluates_as_its_formulas_do(tmp_path):
    rng = np.random.default_rng(3)
    program, x = random_problem(rng, 7, 9, code=2), rng.uniform(-1, 1, 7)
    (tmp_path / "m.nl.gz").write_bytes(gzip.compress(Path(program.write(tmp_path / "m.nl")).read_bytes()))
    same = program.load()
    values, jacobian, gradient = np.empty(10), np.empty(same.jacobian(x).nnz), np.empty(7)
    with opened(tmp_path / "m.nl.gz") as model:
        assert (model[0].problem.n, model[0].problem.m) == (7, 9)
        assert cc.evaluate(model, at(x), at(values), at(jacobian)) == SUCCESS
        assert cc.objective(model, at(x), at(values[9:]), at(gradient)) == SUCCESS
        assert cc.evaluate(model, None, at(values), None) == BAD_INPUT
    assert_allclose(values, program.values(x))
    assert_allclose(jacobian, same.jacobian(x).data)
    assert_allclose(gradient, same.gradient(x))


def test_local_solves_in_several_threads(hs071_file):
    def solve(_):
        with opened(hs071_file) as model:
            return local_solve(model, [1, 5, 5, 1])

    with ThreadPoolExecutor(2) as pool:
        for _, multipliers, report in pool.map(solve, range(4)):
            assert (report.status, report.max_violation <= 1e-6) == (SUCCESS, True)
            assert_allclose([report.objective, *multipliers], [HS071_OPTIMUM, *HS071_DUALS], atol=1e-5)


def test_a_local_solve_honours_its_options(hs071_file, tmp_path):
    with opened(hs071_file) as model:
        x, _, report = local_solve(model, [1, 5, 5, 1], lower=np.array([1.2, -INF, 0, 0]))
        expected = ccsolve.solve(hs071(lower=[1.2, 1, 1, 1]).load(), x0=x, local_solver="slsqp", max_launches=1)
        assert (x[0], report.objective) == pytest.approx((1.2, expected.objective))
        _, multipliers, report = local_solve(model, [1, 5, 5, 1], max_iterations=1)
        assert (report.status, *multipliers) == (c_table.ITERATION_LIMIT, 0, 0)
        assert local_solve(model, [1, 5, 5, 1], time_limit=0)[2].status == c_table.TIME_LIMIT
        for changes in {"solver": 9}, {"tolerance": 0}, {"lower": np.full(4, 6.0)}, {"upper": np.full(4, math.nan)}:
            assert local_solve(model, [1, 5, 5, 1], **changes)[2].status == BAD_INPUT
        assert local_solve(model, [1, 5, 5, INF])[2].status == BAD_INPUT
    with opened(overdetermined().write(tmp_path / "roots.nl")) as model:
        x, _, report = local_solve(model, [0.5, 3, 4], solver=c_table.GAUSS_NEWTON)
        assert (report.status, *x) == pytest.approx((SUCCESS, 1, 2, 3), abs=1e-5)


@pytest.mark.parametrize("solver", [0, 1])
def test_a_local_solve_does_not_claim_what_is_false(solver, tmp_path):
    (x,) = variables(1)
    for row, status in ((-INF, x * x, -1), c_table.STALLED), ((0, log(-1 - x * x), 0), c_table.UNDEFINED):
        with opened(Program(1, [row]).write(tmp_path / "m.nl")) as model:
            assert local_solve(model, [3], solver=solver)[2].status == status


def test_a_maximum_is_reported_in_the_models_own_sense(tmp_path):
    (x,) = variables(1)
    with opened(Program(1, [], 5 - (x - 2) ** 2, maximize=True).write(tmp_path / "m.nl")) as model:
        found, _, report = local_solve(model, [0])
        assert (model[0].maximize, report.status, found[0], report.objective) == pytest.approx((1, SUCCESS, 2, 5))


def test_a_file_that_cannot_be_opened_gives_its_cause(tmp_path):
    (tmp_path / "text.nl").write_text("no model")
    Program(1, [], lower=2, upper=1).write(tmp_path / "crossed.nl")
    for name, cause in ("absent.nl", "cannot read"), ("text.nl", "text.nl: "), ("crossed.nl", "variable 0 are crossed"):
        with pytest.raises(ValueError, match=f"-2, .*{cause}.*False"), opened(tmp_path / name):
            pass
    with pytest.raises(ValueError, match="-2, 'ab', "), opened("ab\N{EURO SIGN}.nl", 5):
        pass
    cc.close_model(None)
