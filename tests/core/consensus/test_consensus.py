from dataclasses import replace

import numpy as np
import pytest
import reference
from algebra import INF, Expr, Program, cos, exp, log, sin, sqrt, total, variables
from numpy.testing import assert_allclose, assert_array_equal
from problems import bratu, random_problem, worked_example
from scipy.sparse import random_array

import cc_core
import ccsolve
from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.simd.kernels import instruction_sets
from ccsolve.model.model import problem_of

RULES = ["basic", "sum", "dbavg", "dbmax", "fdfar", "fdnear", "farthest", "average"]


@pytest.mark.parametrize(
    ("options", "point", "violations"),
    [
        ({}, (5.637692, -2.793869), (1.476177, 77.478754)),
        ({"augment": 3}, (5.378407, -0.873933), (0.184474, 51.652890)),
        ({"rule": "sum"}, (3.162015, 0.216482), (0.941503, 15.575786)),
        ({"quadratic": "quadratic"}, (3.824669, -1.173341), (1.668672, 32.137814)),
    ],
)
@pytest.mark.parametrize("copies", [1, 5])
def test_the_papers_worked_example(options, point, violations, copies):
    model = worked_example().load()
    run = ccsolve.consensus(model, [[8, -8]] * copies, **{"augment": 0} | options, max_iterations=2)
    assert_allclose(run.x, [point] * copies, atol=1e-6)
    assert_allclose(abs(model.constraints(run.x[-1]) - model.constraint_lower), violations, atol=1e-6)
    assert_allclose(run.max_violation, max(violations), atol=1e-6)
    assert_array_equal(run.iterations, 2)


@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("rule", RULES)
def test_steps_on_a_callers_arrays_match_numpy(rule, index):
    rng = np.random.default_rng(0)
    for m, n in (1, 1), (7, 30), (200, 13):
        jacobian = random_array((m, n), density=0.3, format="csr", rng=rng, data_sampler=rng.standard_normal)
        values, lower = rng.normal(size=m), rng.choice([-INF, -0.5, 0.2], m)
        upper = np.where(rng.random(m) < 0.3, INF, 0.2)
        values[3::17], jacobian.data[5::41] = np.nan, np.nan
        expected, longest = reference.step(
            jacobian.toarray(), jacobian.toarray() != 0, values, lower, upper, rule, 0.05
        )
        arrays = jacobian.indptr.astype(index), jacobian.indices.astype(index), jacobian.data
        found = cc_core.consensus_step(*arrays, n, values, lower, upper, rule=rule, alpha=0.05)
        assert_allclose(found.step, expected, atol=1e-12)
        assert max(found.longest, 0.05) == pytest.approx(max(longest, 0.05))
        assert (found.max_violation == INF) == (m > 3)


@pytest.mark.parametrize(("augment", "quadratic"), [(0, None), (3, None), (0, "nonlinear")])
@pytest.mark.parametrize("rule", RULES)
def test_whole_runs_match_numpy(rule, augment, quadratic):
    rng = np.random.default_rng(3)
    model, starts = random_problem(rng, 7, 9, code=2).load(), rng.uniform(-1, 1, (7, 7))
    options = {"rule": rule, "augment": augment, "quadratic": quadratic, "alpha": 1e-4, "beta": 0, "max_iterations": 4}
    paths = [reference.iterates(model, x, rule, augment, 4, 1e-4, bool(quadratic)) for x in starts]
    assert_allclose(ccsolve.consensus(model, starts, keep="last", **options).x, [path[-1] for path in paths], atol=1e-7)
    assert_allclose(
        ccsolve.consensus(model, starts, **options).x, [min(path, key=model.max_violation) for path in paths], atol=1e-7
    )
    assert_allclose(ccsolve.consensus(model, starts[0], keep="last", **options).x, paths[0][-1], atol=1e-7)


def families_of_rows(size):
    """Rows of six kinds in turn, one of which uses an intermediate."""
    x, shared, rows = variables(size + 2), Expr("v", size + 2), []
    for i in range(size):
        a, b, c = x[i : i + 3]
        rows += [
            (1, 2 * a - b + 0.1 * i * c, 1),
            (0.5, a * b + b * c + 3 * a + x[-1], 0.5),
            (-INF, a**2 + x[5 * i % size] ** 2, 0.6),  # holds at some points
            (0, log(a + 0.8) + c, INF),  # undefined at some
            (0.2, shared * b + a, 0.2),
            (-INF, total(sin(v) for v in x[: 1 + i % 5]), 0),
        ]
    return Program(size + 2, rows, lower=-2, upper=2, defined=[sin(x[0] * x[1])]).load()


def rows_without_intermediates(size):
    """Rows whose terms are reduced, shared and hoisted in each way, with a long row and a long column."""
    x = variables(size + 2)
    rows = [(1, total(v**2 for v in x) + total(0.1 * v for v in x), 1)]
    for i in range(size):
        a, b, c = x[i : i + 3]
        rows += [
            (0.3, (0.5 + i % 3) * a * b - c**2 + x[-1], 0.3),  # no tape
            (0.1, a * b + a * c + 2 * a, 0.1),  # an entry of several parts
            (-INF, (a + -1 * b) * (a + -1 * b) + (0.7 * c - 0.01 * i) ** 2, 0.6),  # shapes that are specialised
            (-INF, (a + (-1 if i else 2) * c) ** 3 + (b + 0.5) * (c + (0.5 if i < 3 else 0.2)), 0),  # and are not
            (0.4, sin(a) + 2 * sin(b) - sin(c), 0.4),  # terms that rows share
            (0, exp(0.01 * i * cos(x[0] * x[1]) / (2 + x[1] ** 2) - c), 1),  # a part that is the same in all
            (0.5, log(a + 0.8) * c, INF),  # undefined at some points
            (-INF, sqrt(Expr(12, b, 0)) + c, 0.5),  # the value is defined where a slope may not be
            (-INF, Expr(13, a + 0.5) * b - (c - a * b) ** 2, -0.2),  # a slope of zero
        ]
    return Program(size + 2, rows, lower=-2, upper=2).load()


def on_instruction_set(model, name):
    problem = problem_of(model)
    return ccsolve.Model(replace(problem, evaluator=TapeEvaluator(problem.functions, name)))


@pytest.mark.parametrize("instruction_set", instruction_sets())
@pytest.mark.parametrize("size", [5, 45])
def test_secant_steps_on_slices_match_numpy(size, instruction_set):
    model = on_instruction_set(rows_without_intermediates(size), instruction_set)
    starts = np.random.default_rng(1).uniform(0.1, 1, (5, size + 2))
    options = {"augment": 3, "alpha": 0.05, "beta": 0, "max_iterations": 2, "keep": "last"}
    expected = [reference.iterates(model, x, "basic", 3, 2, 0.05)[-1] for x in starts]
    assert_allclose(ccsolve.consensus(model, starts, **options).x, expected, atol=1e-7)
    assert_allclose(ccsolve.consensus(model, starts[0], **options).x, expected[0], atol=1e-7)


@pytest.mark.parametrize("instruction_set", instruction_sets())
@pytest.mark.parametrize("family", [families_of_rows, rows_without_intermediates])
@pytest.mark.parametrize(("size", "rule"), [(5, "basic"), (5, "sum"), (75, "basic")])
def test_sliced_rows_match_rows_in_csr_order(size, rule, family, instruction_set):
    model = on_instruction_set(family(size), instruction_set)
    starts = np.random.default_rng(0).uniform(-1, 1, (6, size + 2))
    options = {"rule": rule, "augment": 0, "alpha": 0.05, "beta": 0, "max_iterations": 4}
    paths = [reference.iterates(model, x, rule, 0, 4, 0.05) for x in starts]
    together = ccsolve.consensus(model, starts, keep="last", **options)
    assert_allclose(together.x, [path[-1] for path in paths], atol=1e-7)
    for s, start in enumerate(starts):
        alone = ccsolve.consensus(model, start, keep="last", **options)
        assert_allclose(alone.x, paths[s][-1], atol=1e-7)
        jacobian = model.jacobian(alone.x)
        arrays = jacobian.indptr, jacobian.indices, jacobian.data, size + 2, model.constraints(alone.x)
        csr = cc_core.consensus_step(*arrays, model.constraint_lower, model.constraint_upper, rule=rule, alpha=0.05)
        expected = [csr.max_violation, csr.longest, csr.n_errors]
        assert_allclose([alone.max_violation, alone.longest, alone.n_errors], expected)
        assert_allclose([together.max_violation[s], together.longest[s], together.n_errors[s]], expected)


@pytest.mark.parametrize("count", [1, 13])
def test_threads_do_not_change_the_answer(count):
    model = bratu(70).load()
    starts = np.random.default_rng(0).random((count, model.n_variables))
    one, two = (ccsolve.consensus(model, starts, max_iterations=5, threads=threads) for threads in (1, 2))
    assert_array_equal(one.x, two.x)


def test_each_way_to_stop():
    (x,) = variables(1)

    def run(rows, x0, lower=-INF, **options):
        return ccsolve.consensus(Program(1, rows, lower=lower).load(), [x0], **options)

    assert (run([(2, 3 * x, 2)], 5).status, run([(2, 3 * x, 2)], 5).iterations) == ("success", 1)
    assert run([(2, x, 2)], 5, lower=4).status == "short_step"
    assert run([(-1, x**2, -1)], 1.01, prog_max=5, augment=0).status == "diverging"
    assert run([(-INF, exp(x), 0)], 0, max_iterations=7, augment=0).iterations == 7
    assert run([(-INF, exp(x), 0)], 0, max_iterations=7).status == "iteration_limit"
    assert run([(-INF, exp(x), 0)], 0, time_limit=0).status == "time_limit"
    assert (run([(1, x**2, 1)], 0).status, run([(1, x**2, 1)], 0).n_errors) == ("undefined", 1)


def test_an_undefined_row_sits_out_while_the_others_repair_it():
    (x,) = variables(1)
    run = ccsolve.consensus(Program(1, [(2, x, INF), (0, log(x), INF)]).load(), [-5])
    assert (run.status, run.x[0], run.max_violation) == ("success", 2, 0)


def test_linear_rows_can_be_left_out():
    x, y = variables(2)
    run = ccsolve.consensus(
        Program(2, [(5, x, 5), (4, y**2, 4)]).load(), [0, 9], rows="nonlinear", keep="last", alpha=1e-9, beta=0
    )
    assert_allclose([*run.x, run.max_violation], [0, 2, 5])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rule": "best"}, "rule"),
        ({"augment": 1}, "augment"),
        ({"alpha": np.nan}, "alpha"),
        ({"keep": "first"}, "keep"),
        ({"threads": 0}, "threads"),
        ({"x0": [1, np.nan]}, "not finite at variable 1"),
        ({"x0": [1, 2, 3]}, "2 variables"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        ccsolve.consensus(worked_example().load(), **{"x0": [1, 2]} | options)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"indices": [0, 2]}, "column index"),
        ({"indices": [0, -1]}, "column index"),
        ({"indptr": [0, 3, 2]}, "must not fall"),
        ({"indptr": [1, 1, 2]}, "start at 0"),
        ({"indptr": [0, 1, 5]}, "end with"),
        ({"indptr": [0.0, 1, 2]}, "int32"),
        ({"data": [1]}, "data has 1"),
        ({"row_lower": [np.nan, 0]}, "NaN or crossed"),
        ({"n": 0}, "must be a variable"),
    ],
)
def test_bad_csr_arrays_are_named(change, cause):
    good = {
        "indptr": [0, 1, 2],
        "indices": [0, 1],
        "data": [1, 1],
        "n": 2,
        "values": [1, 1],
        "row_lower": [0, 0],
        "row_upper": [0, 0],
    }
    with pytest.raises((ValueError, TypeError), match=cause):
        cc_core.consensus_step(**good | change)


def test_a_step_takes_any_integer_type_and_order_but_no_repeated_column():
    def step(indices, **keywords):
        return cc_core.consensus_step(np.array([0, 2], np.uint32), indices, [1, 3], 2, [0], [10], [10], **keywords)

    assert step(np.array([1, 0], np.uint32)).step.tolist() == [3, 1]
    with pytest.raises(ValueError, match="twice"):
        step([1, 1])
    with pytest.raises(TypeError, match="mask"):
        step([0, 1], selected=[0])
