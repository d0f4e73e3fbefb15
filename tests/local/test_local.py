import numpy as np
import pytest
from algebra import INF, Program, exp, log, sqrt, total, variables
from numpy.testing import assert_allclose
from problems import HS071_DUALS, HS071_OPTIMUM, bratu, dtoc6, hs071, overdetermined

import ccsolve
from cc_core.support.clock import Clock
from ccsolve.local.ipopt import IpoptSolver
from ccsolve.local.newton import Barrier, GaussNewton
from ccsolve.local.prepared import Prepared
from ccsolve.local.protocol import Task
from ccsolve.local.slsqp import Slsqp
from ccsolve.model.model import problem_of

OPTIMISERS = [IpoptSolver(), Barrier(), Slsqp()]


def run(solver, model, x0, **options):
    problem = problem_of(model)
    return solver(problem, Task(x0=np.array(x0, float), bounds=problem.bounds, **options))


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("solver", OPTIMISERS)
def test_hs071_with_its_duals(solver, maximize):
    problem, sign = hs071(maximize=maximize), -1 if maximize else 1
    problem.objective = sign * problem.objective
    model = problem.load()
    found = run(solver, model, [1, 5, 5, 1])
    assert found.converged
    assert model.max_violation(found.x) <= 1e-6
    assert_allclose(
        [model.objective(found.x), *found.multipliers], sign * np.array([HS071_OPTIMUM, *HS071_DUALS]), atol=1e-5
    )


@pytest.mark.parametrize("solver", [*OPTIMISERS, GaussNewton()])
def test_more_equalities_than_variables(solver):
    model = overdetermined().load()
    assert_allclose(run(solver, model, [1.3, 1.8, 2.5]).x, [1, 2, 3], atol=1e-5)


@pytest.mark.parametrize("solver", OPTIMISERS)
def test_degenerate_models(solver):
    x, y = variables(2)
    on_a_bound = Program(2, [(0, 0 * x + 1, 2)], x + y**2, [0, -1], 1).load()
    found = run(solver, on_a_bound, [0.5, 0.5])
    assert 0 <= found.x[0] < 1e-6
    assert run(solver, Program(2, [(3, x + y, 3)], x, [1, 2], [1, 2]).load(), [0, 0]).x.tolist() == [1, 2]
    assert_allclose(run(solver, Program(2, [(0, 1, 2)], x - y, 0, 1).load(), [0.5, 0.5]).x, [0, 1], atol=1e-6)
    assert np.isfinite(run(solver, Program(2, [(0, log(x), 0)], sqrt(y)).load(), [-1, -1]).x).all()


def test_the_barrier_method_agrees_with_ipopt():
    model = dtoc6(200).load()
    ours, theirs = (run(solver, model, np.zeros(401)) for solver in (Barrier(), IpoptSolver()))
    assert_allclose(ours.x, theirs.x, atol=1e-5)
    assert_allclose(ours.multipliers, theirs.multipliers, rtol=1e-5, atol=1e-5)


def test_a_stray_options_file_is_ignored(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
    assert run(IpoptSolver(), hs071().load(), [1, 5, 5, 1]).converged
    assert capfd.readouterr() == ("", "")


def test_ipopt_options_are_passed_and_checked():
    assert run(IpoptSolver(options={"max_iter": np.int64(2), "tol": 1}), hs071().load(), [1, 5, 5, 1]).iterations <= 2
    with pytest.raises(ValueError, match="no option 'max_itr'"):
        run(IpoptSolver(options={"max_itr": 2}), hs071().load(), [1, 5, 5, 1])


@pytest.mark.parametrize("solver", [IpoptSolver(), Barrier()])
def test_an_exception_in_the_hessian_is_not_swallowed(solver):
    class Faulty:
        def objective(self, x):
            return (x[0] - 1) ** 4

        def hessian(self, *_):
            raise ZeroDivisionError("mine")

    with pytest.raises(ZeroDivisionError, match="mine"):
        run(solver, ccsolve.from_cyipopt(1, 0, Faulty()), [3])


def gauss_newton_cases():
    x = variables(400)
    yield "rank loss", Program(2, [(2 * k, k * (x[0] ** 2 + x[1] ** 2), 2 * k) for k in (1, 2, 3)])
    yield (
        "a dense row and column",
        Program(400, [(900, total(v**2 for v in x), 900), *((1, v * x[0], INF) for v in x[1:])]),
    )
    yield "active bounds", Program(400, [(399.5, total(v**3 * (2 - v) for v in x), INF)], lower=0, upper=1)
    yield (
        "undefined at the start",
        Program(400, [(1, log(b - a - 1) + sqrt(a + 2000), INF) for a, b in zip(x, x[1:50])]),
    )
    yield "badly scaled", Program(2, [(1e8, 1e6 * x[0] * x[1], 1e8), (1e-3, 1e-4 * exp(x[0]), 1e-3)])
    yield "a discretised equation", bratu(30)


@pytest.mark.parametrize(("name", "problem"), list(gauss_newton_cases()))
def test_gauss_newton_reaches_the_tolerance(name, problem):
    model = problem.load()
    found = run(Prepared(GaussNewton()), model, np.random.default_rng(0).random(problem.n))
    assert model.max_violation(found.x) <= 1e-6
    values = problem.values(found.x)[:-1]
    assert (values >= model.constraint_lower - 1e-6).all() and (values <= model.constraint_upper + 1e-6).all()


@pytest.mark.parametrize("start", [30, 40, 50, 80])
def test_a_huge_objective_at_an_infeasible_start_does_not_end_the_barrier(start):
    (x,) = variables(1)
    assert_allclose(run(Barrier(), Program(1, [(-INF, x * x, 1)], -exp(x)).load(), [start]).x, [1], atol=1e-5)


def test_slsqp_starts_no_step_that_would_overrun_the_clock():
    n = 1900
    x = variables(n)
    problem = Program(n, [], total([v * v for v in x])).compile()
    vars(problem)["has_hessian"] = False  # as for Python functions
    found = Slsqp()(problem, Task(x0=np.ones(n), bounds=problem.bounds, clock=Clock(5)))
    assert (found.x == 1).all() and not found.converged


def test_searches_decline_a_hessian_too_slow_to_interrupt():
    """With this many sums over the same variables, a border would be no smaller than the dense Hessian."""
    x = variables(800)
    few, many = (
        Program(800, [], total([exp(total(x[k % 7 : -1 - k // 7])) for k in range(count)])).load() for count in (1, 840)
    )
    assert (problem_of(few).has_hessian, problem_of(many).has_hessian) == (True, False)
