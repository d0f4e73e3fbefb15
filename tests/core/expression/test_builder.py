"""The graph builder, against NumPy."""

from dataclasses import replace

import numpy as np
import pytest

from cc_core.expression.builder import Builder, Op
from cc_core.expression.calls import PythonCall
from cc_core.support.bounds import Bounds
from ccsolve.model.sources.built import built_problem

BINARY = {Op.ADD: np.add, Op.SUB: np.subtract, Op.MUL: np.multiply, Op.MAX: np.maximum, Op.MIN: np.minimum}
UNARY = {Op.NEG: np.negative, Op.ABS: np.abs, Op.SIN: np.sin, Op.TANH: np.tanh, Op.SQUARE: np.square}


def free(n):
    return Bounds(np.full(n, -np.inf), np.full(n, np.inf))


@pytest.mark.parametrize("seed", range(20))
def test_random_graphs_agree_with_numpy(seed):
    rng, builder = np.random.default_rng(seed), Builder()
    x, p, constants = rng.normal(size=4), rng.normal(size=2), [0.0, 1.0, 2.0, -0.5]
    nodes = [*builder.variables(x), *builder.parameters(p), *builder.constants(constants)]
    values = [*x, *p, *constants]
    for _ in range(60):
        op, (i, j) = rng.choice([*BINARY, *BINARY, *UNARY]), rng.integers(len(nodes), size=2)
        nodes.append(builder.binary(op, nodes[i], nodes[j]) if op in BINARY else builder.unary(op, nodes[i]))
        values.append(BINARY[op](values[i], values[j]) if op in BINARY else UNARY[op](values[i]))
    assert builder.values(nodes) == pytest.approx(values)
    for keep in (False, True):
        problem = built_problem(builder, nodes[-20:], free(4), free(19), keep_parameters=keep)
        assert problem.original_values(problem.x0) == pytest.approx(values[-20:])
        assert problem.evaluator.values(problem.x0[None])[0] == pytest.approx(values[-20:])


def test_equal_expressions_are_one_node_and_constants_fold():
    builder = Builder()
    x = builder.variables(np.ones(5000))
    assert (builder.apply(Op.MUL, x[1:], x[:-1]) == builder.apply(Op.MUL, x[:-1], x[1:])).all()
    assert builder.binary(Op.POW, builder.constant(2), builder.constant(3)) == builder.constant(8)
    assert builder.binary(Op.MUL, x[0], builder.constant(1)) == x[0]


def test_a_matrix_product_becomes_linear_entries_without_its_zeros():
    builder, matrix = Builder(), np.array([[2.0, 0, 3], [0, -1, 0]])
    x = builder.variables([1, 2, 3])
    rows = builder.sums_of_products([0, 3, 6], builder.constants(matrix), np.tile(x, 2))
    _, indptr, indices, coefficients = builder.functions(rows, x).arrays
    assert (indptr.tolist(), indices.tolist(), coefficients.tolist()) == ([0, 2, 3], [0, 2, 1], [2, 3, -1])


def test_a_long_recurrence_is_copied_in_linear_time_and_without_recursion():
    builder = Builder()
    x = builder.variables([0.5, 0.25])
    a, b = x
    for _ in range(100_000):
        a, b = b, builder.binary(Op.MUL, builder.binary(Op.ADD, a, b), builder.constant(0.5))
    assert builder.functions([b], x).evaluate(np.array([0.5, 0.25])) == pytest.approx([1 / 3])


def test_parameters_change_without_building_again():
    builder = Builder()
    (p,), (x,) = builder.parameters([2.0]), builder.variables([3.0])
    product = builder.binary(Op.MUL, p, x)
    assert built_problem(builder, [product], free(1), free(0)).degrees.tolist() == [1]
    problem = built_problem(builder, [product], free(1), free(0), keep_parameters=True)
    assert [side[1] for side in problem.bounds] == [2, 2]
    changed = replace(problem, given_bounds=Bounds(np.array([0, 5.0]), np.array([9, 5.0])), start=[3, 5])
    assert changed.violation_and_objective(changed.x0) == (0, 15)
    builder.set_values([p], [7.0])
    assert builder.value(product) == 21


def test_the_side_of_a_choice_that_is_not_taken_may_be_undefined():
    builder = Builder()
    x = builder.variables([-1.0, np.e])
    chosen = builder.choices(builder.apply(Op.LESS, builder.constant(0), x), builder.apply(Op.LOG, x), x)
    assert builder.values(builder.accumulate(Op.ADD, chosen)) == pytest.approx([-1, 0])


def test_calls():
    builder = Builder()
    x = builder.variables([2.0, 3.0])

    def outputs(v, order):
        return np.array(([v[0] * v[1]], [v[1], v[0]], [0, 1, 0])[order], float)

    product = PythonCall("product", (True, True), outputs)
    problem = built_problem(builder, [builder.call(product, x), builder.call(product, x[[0, 0]])], free(2), free(1))
    assert problem.original_values(problem.x0).tolist() == [6, 4]
    assert problem.evaluator.gradient(problem.x0).tolist() == [4, 0]


def test_bad_nodes_and_operators_are_refused():
    builder = Builder()
    x = builder.variables([1.0])
    for mistake in (
        lambda: builder.binary(Op.ADD, x[0], 99),
        lambda: builder.apply(Op.SIN, [-1]),
        lambda: builder.apply(Op.ADD, x),
        lambda: builder.unary(Op.CALL, x[0]),
        lambda: builder.sums_of_products([0, 2], x, x),
        lambda: builder.functions(x, [x[0], x[0]]),
        lambda: builder.set_values([builder.constant(1)], [2]),
    ):
        with pytest.raises(ValueError):
            mistake()
