"""Nonlinear functions of long sums, whose Hessians are kept in a border."""

import numpy as np
import pytest
from algebra import INF, Expr, Program, exp, log, sqrt, total, variables

import ccsolve
from cc_core.evaluation.scaled_evaluator import ScaledEvaluator
from cc_core.support.clock import Clock
from ccsolve.local.bordered import BorderedHessian
from ccsolve.local.ipopt import IpoptSolver, has_ipopt
from ccsolve.local.newton import Barrier, analysed, borrow_solver
from ccsolve.local.protocol import Task


def mean(terms):
    return total(terms) / len(terms)


def spread(x):
    return total([(v - 0.3 - 0.1 * (j % 5)) ** 2 for j, v in enumerate(x)])


def nested(x):
    level = 0.0
    for k in range(4):
        level = sqrt(1 + level + mean([v * v for v in x[k::4]]))
    return level


KINDS = {
    "square": lambda x: ([], (total(x) - len(x) / 4) ** 2 + spread(x), []),
    "log-sum-exp": lambda x: ([], len(x) * log(total([exp(v) for v in x])) + spread(x), []),
    "product": lambda x: ([], total(x[::2]) * mean(x[1::2]) + spread(x), []),
    "ratio": lambda x: ([], len(x) * spread(x) / (1 + total(x)), []),
    "each times the sum": lambda x: ([], total([v * Expr("v", len(x)) for v in x]) + spread(x), [mean(x)]),
    "long times short": lambda x: ([], total(x) * exp(mean(x[:20]) - 2) + spread(x), []),
    "nested": lambda x: ([], len(x) * nested(x) + spread(x), []),
    "rows": lambda x: (
        [(-INF, mean([v * v for v in x]) ** 2, 0.03), (0.16, mean(x[::2]) * mean(x), 0.16)],
        spread(x),
        [],
    ),
}


def problem_of_kind(kind, n, **changes):
    rows, objective, defined = KINDS[kind](variables(n))
    return Program(n, rows, objective, defined=defined, **{"lower": 0, "upper": 1} | changes).compile()


def dense(evaluator, x, weights):
    """The Hessian over the variables, with any border eliminated by NumPy."""
    indptr, columns = evaluator.hessian_pattern()
    n, size = len(x), len(indptr) - 1
    matrix = np.zeros((size, size))
    np.add.at(matrix, (np.repeat(np.arange(size), np.diff(indptr)), columns), evaluator.hessian(x, weights))
    matrix += np.tril(matrix, -1).T
    return matrix[:n, :n] - matrix[:n, n:] @ np.linalg.solve(matrix[n:, n:], matrix[n:, :n])


@pytest.mark.parametrize("kind", KINDS)
def test_the_border_stands_for_the_dense_hessian(kind):
    rng, n = np.random.default_rng(0), 404 if kind != "nested" else 808
    problem = problem_of_kind(kind, n)
    m = problem.n_constraints
    x, weights, units = rng.random(n), rng.normal(size=m + 1), 2.0 ** rng.integers(-3, 3, n)
    expected = dense(problem.evaluator, x, weights) * units * units[:, None]
    scaled = ScaledEvaluator(problem.evaluator, units, np.ones(m + 1)).bordered()
    assert problem.n_border and abs(dense(scaled, x / units, weights) - expected).max() < 1e-10

    hessian = BorderedHessian(problem, x, weights, units)
    assert (hessian.row_sizes() >= abs(expected).sum(axis=1) * (1 - 1e-12)).all()
    diagonal, rhs = rng.normal(size=n), rng.normal(size=n)
    entries = np.r_[np.zeros(len(problem.pattern[1])), hessian.entries]
    with borrow_solver(problem, True, Clock()) as solver:
        n_negative = solver.ldl.factorise(entries, np.r_[diagonal, np.ones(m)], False, Clock())
        solution = solver.ldl.solution(np.r_[rhs, np.zeros(m)])[:n]
    assert n_negative == (np.linalg.eigvalsh(expected + np.diag(diagonal)) < 0).sum()
    assert (expected + np.diag(diagonal)) @ solution == pytest.approx(rhs, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_factor_stays_linear_and_the_solvers_agree(kind):
    n = 2000
    problem = problem_of_kind(kind, n, upper=[0] + [1] * (n - 1))
    assert analysed(problem, Clock()).n_stored < 30 * n
    task = Task(x0=np.full(n, 0.5), bounds=problem.bounds)
    found = Barrier()(problem, task)
    assert found.converged and found.iterations < 40
    slopes = problem.reduced_costs(found.x, found.multipliers)
    assert problem.bounds.clip(found.x - slopes) == pytest.approx(found.x, abs=1e-3)
    if has_ipopt():
        other = IpoptSolver()(problem, task)
        assert other.converged and other.iterations < 60 and other.x == pytest.approx(found.x, abs=1e-3)
        assert other.multipliers == pytest.approx(found.multipliers, rel=1e-3, abs=1e-4)


def test_a_search_certifies_the_optimum_and_never_multiplies_out():
    n = 12_000  # the dense Hessian would pass the limit on entries
    x = variables(n)
    model = Program(n, [], (total(x) - n / 4) ** 2 + total([(v - 0.5) ** 2 for v in x]), 0, 1).load()
    result = ccsolve.solve(model, max_launches=2, threads=1)
    assert result.optima[0].converged and result.x == pytest.approx((n / 4 + 0.5) / (n + 1), abs=1e-6)


def test_a_saddle_that_only_the_sum_shows_is_left():
    x = variables(300)
    model = Program(300, [], total([v * v for v in x]) - 2 * total(x) * mean(x), -1, 1, x0=[0] * 300).load()
    assert ccsolve.solve(model, max_launches=1).objective == pytest.approx(-300, rel=1e-6)
