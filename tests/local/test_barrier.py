"""The barrier method's parts, each by itself: restoration, the adaptive parameter and warm starts."""

import logging

import numpy as np
import pytest
from algebra import INF, Program, log, variables
from problems import HS071_DUALS, HS071_OPTIMUM, bratu, dtoc6, hs071

import ccsolve
from cc_core.support.clock import Clock
from ccsolve.local.newton import Barrier, borrow_solver
from ccsolve.local.protocol import Task
from ccsolve.presolve.scales import Scales


def launch(problem, x0, solver=None, **keywords):
    """The solution, and how many times restoration was called."""
    found = (solver or Barrier())(problem, Task(x0=np.array(x0, float), bounds=problem.bounds, **keywords))
    with borrow_solver(problem, True, Clock()) as core:
        return found, core.n_restorations


@pytest.mark.parametrize("is_adaptive", [False, True])
def test_restoration_escapes_where_the_newton_steps_jam(is_adaptive):
    """Waechter and Biegler's (2000) example, on which every line-search barrier method without it stalls."""
    x, s, t = variables(3)
    problem = Program(3, [(1, x * x - s, 1), (0.5, x - t, 0.5)], x, [-INF, 0, 0]).compile()
    found, n_restorations = launch(problem, [-2, 3, 1], Barrier(is_adaptive=is_adaptive, max_iterations=1000))
    assert found.converged and n_restorations > 0
    assert found.x == pytest.approx([1, 0, 0.5], abs=1e-6)


def test_restoration_gives_up_near_the_least_violation():
    x, y = variables(2)
    problem = Program(2, [(-INF, x * x + y * y, 1), (-INF, (x - 3) ** 2 + y * y, 1)], x + 5 * y).compile()
    found, n_restorations = launch(problem, [0, 4])
    assert not found.converged and n_restorations > 0 and found.iterations < 200
    assert found.x == pytest.approx([1.5, 0], abs=0.3)


def test_the_log_shows_each_iteration_and_changes_none(caplog):
    problem, scales = hs071().compile(), Scales(np.full(4, 4.0), np.array([0.25, 0.5]), 8.0)
    with caplog.at_level(logging.DEBUG):
        silent, _ = launch(problem, [1, 5, 5, 1], scales=scales)
    assert not caplog.messages
    with caplog.at_level(logging.DEBUG, "ccsolve.barrier"):
        logged, _ = launch(problem, [1, 5, 5, 1], scales=scales)
    header, *lines, ending = caplog.messages
    rows = [line.split() for line in lines if line != header]
    assert header.split()[:4] == ["iter", "objective", "inf_pr", "inf_du"] and {len(row) for row in rows} == {10}
    assert [int(row[0]) for row in rows] == list(range(silent.iterations + 1))
    assert float(rows[-1][1]) == pytest.approx(HS071_OPTIMUM) and float(rows[-1][2]) < 1e-6 < float(rows[0][2])
    assert ending == "EXIT: the optimality conditions are satisfied." and (logged.x == silent.x).all()


def test_the_log_says_why_a_solve_failed(caplog):
    x, y = variables(2)
    discs = Program(2, [(-INF, x * x + y * y, 1), (-INF, (x - 3) ** 2 + y * y, 1)], x + 5 * y).compile()
    caplog.set_level(logging.DEBUG, "ccsolve.barrier")
    for words, problem, solver, keywords in [
        ("locally infeasible", discs, None, {}),
        ("limit on iterations", discs, Barrier(max_iterations=1), {}),
        ("time ran out", discs, None, {"clock": Clock(0)}),
        ("undefined at the start", Program(2, [], log(x - y)).compile(), None, {}),
        ("unbounded", Program(2, [], -(y**4)).compile(), None, {}),
    ]:
        launch(problem, [0, 4], solver, **keywords)
        assert caplog.messages[-1].startswith("EXIT") and words in caplog.messages[-1]
    assert any(line[4] == "r" for line in caplog.messages)


def test_dependent_rows():
    x, y, z = variables(3)
    rows = [(1, x + y + z, 1), (2, 2 * x + 2 * y + 2 * z, 2), (1, (x + y + z) ** 2, 1)]
    found, _ = launch(Program(3, rows, x * x + 2 * y * y + 2 * z * z).compile(), [3, 1, -5])
    assert found.converged and found.x == pytest.approx([0.5, 0.25, 0.25], abs=1e-7)


def test_the_adaptive_parameter_saves_iterations():
    v, targets = variables(200), np.random.default_rng(0).normal(size=200)
    cost = sum(((a - float(b)) ** 2 for a, b in zip(v[1:], targets[1:])), (v[0] - float(targets[0])) ** 2)
    problem = Program(200, [], cost, 0, 1).compile()
    fixed, adaptive = (launch(problem, [0.5] * 200, Barrier(is_adaptive=flag))[0] for flag in (False, True))
    assert adaptive.converged and adaptive.x == pytest.approx(targets.clip(0, 1), abs=1e-4)
    assert adaptive.iterations < fixed.iterations


@pytest.mark.parametrize("scales", [None, Scales(np.full(4, 4.0), np.array([0.25, 0.5]), 8.0)])
def test_a_warm_start_needs_few_iterations(scales):
    problem = hs071().compile()
    cold, _ = launch(problem, [1, 5, 5, 1])
    near = Barrier(mu=1e-8, push=1e-8)
    warm, _ = launch(problem, cold.x, near, multipliers=cold.multipliers, scales=scales)
    assert warm.converged and warm.iterations <= 2 < cold.iterations
    assert warm.multipliers == pytest.approx(HS071_DUALS, abs=1e-6)
    assert problem.violation_and_objective(warm.x)[1] == pytest.approx(HS071_OPTIMUM)


@pytest.mark.parametrize("program", [lambda: bratu(60), lambda: dtoc6(3000)])
def test_a_large_model_ends_at_the_same_bits_on_two_threads(program):
    model = program().load()
    one, two = (ccsolve.solve(model, threads=threads, max_launches=2) for threads in (1, 2))
    assert one.feasible and (one.x == two.x).all()
