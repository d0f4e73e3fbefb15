import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from algebra import IF, INF, Expr, Program, exp, log, sin, sqrt, total, variables
from numpy.testing import assert_allclose, assert_array_equal
from problems import OPERATORS, bratu, hs071, random_expression, random_problem

import ccsolve
from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.simd.kernels import instruction_sets
from ccsolve.model.model import problem_of


def differences(function, x, step=1e-6):
    """Central differences, and where the two one-sided ones agree (no kink or jump lies between)."""
    up, down = (
        (np.array([function(x + sign * step * unit) for unit in np.eye(len(x))]) - function(x)).T for sign in (1, -1)
    )
    return (up - down) / (2 * step), abs(up + down) < 1e-3 * step * (1 + abs(up - down) / step)


def check_derivatives(problem, model, x, rng):
    values = problem.values(x)
    assert_allclose([*model.constraints(x), model.objective(x)], values, rtol=1e-11, atol=1e-11)
    assert_allclose(problem_of(model).original_values(x), values, rtol=1e-12, atol=1e-12)

    def gradients(x):
        return np.vstack([model.jacobian(x).toarray(), model.gradient(x)])

    expected, smooth = differences(problem.values, x)
    assert smooth.mean() > 0.7
    assert_allclose(gradients(x)[smooth], expected[smooth], rtol=1e-5, atol=1e-6 * (1 + abs(values).max()))
    weights = rng.normal(size=len(values))
    expected, smooth = differences(lambda x: weights @ gradients(x), x)
    triangle = model.hessian(x, weights[:-1], weights[-1]).toarray()
    assert not np.triu(triangle, 1).any()
    assert_allclose(
        (triangle + np.tril(triangle, -1).T)[smooth], expected[smooth], rtol=1e-5, atol=1e-6 * (1 + abs(expected).max())
    )


@pytest.mark.parametrize("code", OPERATORS)
def test_every_operator_against_python_and_finite_differences(code):
    rng = np.random.default_rng(code)
    for n_defined in 0, 3:
        problem = random_problem(rng, code=code, n_defined=n_defined)
        check_derivatives(problem, problem.load(), rng.uniform(-1, 1, problem.n), rng)


def test_long_sums_inside_terms_and_inside_each_other():
    rng, x = np.random.default_rng(0), variables(20)
    inner = total(sin(v) * 0.1 * j for j, v in enumerate(x))
    outer = total(sin(inner * 0.1 + v) for v in x)
    problem = Program(20, [(0, inner**2, 0), (0, x[0] * exp(0.01 * total(outer * v for v in x[:14])), 0)], outer**2)
    check_derivatives(problem, problem.load(), rng.uniform(-1, 1, 20), rng)


@pytest.mark.parametrize("code", OPERATORS)
def test_full_blocks_of_one_shape_agree_with_single_terms(code):
    """One copy of a model runs through the tapes' loop for short groups, and many through the one for full blocks."""
    copies, n, x = 70, 3, variables(210)

    def row(first):
        return 0, random_expression(np.random.default_rng(code), x[first : first + n], 3, code), 0

    many, one = Program(n * copies, [row(n * c) for c in range(copies)]).load(), Program(n, [row(0)]).load()
    points = np.random.default_rng(0).uniform(-1, 1, (copies, n))
    for ask in (
        lambda model, at: model.constraints(at),
        lambda model, at: model.jacobian(at).data,
        lambda model, at: model.hessian(at, np.ones(len(at) // n)).data,
    ):
        assert_allclose(ask(many, points.ravel()), np.concatenate([ask(one, at) for at in points]), atol=1e-12)


def test_constant_factors_of_a_product_join_its_coefficient():
    x, y = variables(2)
    scaled = 3 * x
    rows = [(0, row, 0) for row in (x * y, scaled * y, y * (x * 0.5), scaled * (2 * y))]
    assert problem_of(Program(2, rows).load()).evaluator.n_shapes == 1
    problem = Program(2, [*rows, (0, scaled * scaled, 0), (0, scaled / (2 * y), 0)], sin(scaled) * scaled)
    check_derivatives(problem, problem.load(), np.array([0.3, 0.7]), np.random.default_rng(0))


@pytest.mark.parametrize("name", instruction_sets())
def test_instruction_sets_agree_to_rounding(name):
    rng = np.random.default_rng(1)
    for problem in random_problem(rng, 12, 60), bratu(9):
        model = problem.load()
        plain, wide = (
            ccsolve.Model(replace(problem_of(model), evaluator=TapeEvaluator(problem_of(model).functions, isa)))
            for isa in ("baseline", name)
        )
        x, weights = rng.uniform(-1, 1, (11, problem.n)), rng.normal(size=len(problem.rows))
        for ask in (
            lambda m: m.constraints(x[0]),  # noqa: B023
            lambda m: m.jacobian(x[0]).data,  # noqa: B023
            lambda m: m.hessian(x[0], weights).data,  # noqa: B023
            lambda m: ccsolve.consensus(m, x, max_iterations=1, keep="last").x,  # noqa: B023
        ):
            assert_allclose(ask(wide), ask(plain), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize(
    "bad",
    [
        log,
        sqrt,
        lambda v: v**0.3,
        lambda v: 1 / (1 / (v + 2)),
        lambda v: 1 / exp(500 * (1 - v)),
        lambda v: Expr(12, log(v), 1),
    ],
)
def test_a_domain_error_marks_its_own_row_at_its_own_point(bad):
    x = variables(6)
    model = Program(6, [(0, bad(v), INF) for v in x], x[0] * x[1]).load()
    point = np.array([1.0, 1, -2, 1, 1, 1])
    assert_array_equal(np.isnan(model.constraints(point)), point < 0)
    assert model.max_violation(point) == INF
    assert np.isfinite(model.jacobian(point).diagonal()[point > 0]).all()
    assert np.isfinite(model.hessian(point, point > 0).data).all()
    run = ccsolve.consensus(model, [np.ones(6), point, np.ones(6), np.ones(6)])
    assert_array_equal(run.status, ["success", "undefined", "success", "success"])


def test_a_branch_not_taken_may_be_undefined():
    (x,) = variables(1)
    model = Program(1, [], Expr(IF, Expr(29, x, 0), x * log(x), x**2)).load()
    assert (model.objective([-3]), model.gradient([-3])[0], model.hessian([-3], []).data[0]) == (9, -6, 2)
    assert model.gradient([math.e])[0] == pytest.approx(2)


@pytest.mark.parametrize(("exponent", "slope"), [(1.5, 0), (2.3, 0), (1, 1), (3, 0), (0.3, math.nan), (0.5, math.nan)])
def test_powers_at_zero(exponent, slope):
    model = Program(1, [], variables(1)[0] ** exponent).load()
    assert model.objective([0]) == 0
    assert_array_equal(model.gradient([0]), [slope])


def test_exp_is_within_two_units_in_the_last_place():
    points = np.r_[np.linspace(-708, 709.78, 1500), np.linspace(-1, 1, 501)]
    model = Program(len(points), [(0, exp(v), 0) for v in variables(len(points))]).load()
    np.testing.assert_array_max_ulp(model.constraints(points), np.array([math.exp(a) for a in points]), 2)


def test_exp_at_the_ends_of_its_range():
    model = Program(1, [], exp(variables(1)[0])).load()
    assert_allclose([model.objective([a]) for a in (-800, -700, 708.5, 709.5, 710, math.nan)],
                    [0, math.exp(-700), math.exp(708.5), math.exp(709.5), math.nan, math.nan], rtol=1e-14)  # fmt: skip


def test_rows_share_shapes_and_the_hessian_is_structurally_sparse():
    model = bratu(20).load()
    assert problem_of(model).evaluator.n_shapes == 1
    assert model.hessian(np.zeros(400), np.ones(400)).nnz == 400


def test_a_model_survives_pickling_and_is_read_only():
    model = hs071(x0=[1, 5, 5, 1]).load(list("abcd"), ["product", "sphere"])
    copy = pickle.loads(pickle.dumps(model))
    assert (copy.objective(copy.x0), copy.variable_names, copy.constraint_names) == (
        16,
        list("abcd"),
        ["product", "sphere"],
    )
    with pytest.raises(ValueError, match="read-only"):
        copy.lower[0] = 0


def test_wrong_shapes_are_named():
    model = hs071().load()
    with pytest.raises(ValueError, match="4 variables"):
        model.constraints([1, 2])
    with pytest.raises(ValueError, match="2 multipliers"):
        model.hessian(np.ones(4), [1])


def test_a_negative_power_does_not_overflow_early():
    (x,) = variables(1)
    assert Program(1, [], x**-40).load().hessian([1e-5], []).data == pytest.approx([40 * 41 * 1e210])
