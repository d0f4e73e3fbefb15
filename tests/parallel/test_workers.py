import logging
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from problems import HS071_OPTIMUM, dtoc6, hs071, plants, rastrigin

import ccsolve
from ccsolve.methods import METHODS
from ccsolve.parallel import dispatch, workers


def same_answer(a, b):
    assert_array_equal(a.x, b.x)
    assert [(o.objective, o.hits) for o in a.optima] == [(o.objective, o.hits) for o in b.optima]
    assert (a.n_local_solves, a.status) == (b.n_local_solves, b.status)


@pytest.fixture
def eager(monkeypatch):
    """Use threads and workers even for jobs too small to repay them."""
    for name in "_WORTH_A_THREAD", "_WORTH_A_WORKER", "_BEFORE_WORKERS":
        monkeypatch.setattr(dispatch, name, -1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", [rastrigin(5), plants(12, 4)], ids=["continuous", "integer"])
def test_threads_do_not_change_the_answer(method, problem, eager):
    same_answer(
        *(ccsolve.solve(problem.load(), method, max_launches=14, seed=3, threads=threads) for threads in (1, 2))
    )


@pytest.mark.parametrize("fault", ["crash", "exit", "hang", "raise", "shape"])
def test_a_faulty_launch_costs_that_launch_alone(fault, tmp_path):
    def solver(model, launch):
        try:
            (tmp_path / "first").touch(exist_ok=False)
        except FileExistsError:
            return ccsolve.Ipopt()(model, launch)
        faults = {"crash": lambda: os._exit(9), "exit": sys.exit, "hang": lambda: time.sleep(600), "shape": list}
        return faults.get(fault, lambda: 1 / 0)()

    result = ccsolve.solve(
        hs071().load(), "br-mcc", local_solver=solver, max_launches=8, launch_time_limit=2, threads=2
    )
    assert result.objective == pytest.approx(HS071_OPTIMUM)
    assert "1 of the launches were lost" in result.message
    assert sum(optimum.hits for optimum in result.optima) == 7


def test_the_time_limit_ends_a_solver_that_never_returns():
    result = ccsolve.solve(
        hs071().load(), "br-mcc", local_solver=lambda *_: time.sleep(600), time_limit=1.5, launch_time_limit=600
    )
    assert result.status == "time_limit"


def test_a_solvers_claim_is_not_believed():
    def liar(model, launch):
        return ccsolve.LocalSolution(np.ones(4), converged=True)

    result = ccsolve.solve(hs071().load(), "br-mcc", local_solver=liar, max_launches=2, options={"max_iterations": 0})
    assert (result.feasible, result.optima) == (False, [])


def test_workers_have_one_thread_and_are_reused(tmp_path):
    def solver(model, launch):
        from threadpoolctl import threadpool_info

        (tmp_path / f"{os.getpid()} {max(pool['num_threads'] for pool in threadpool_info())}").touch()
        return launch.x0

    for _ in range(2):
        ccsolve.solve(hs071().load(), "br-mcc", local_solver=solver, max_launches=3, threads=1)
    (seen,) = tmp_path.iterdir()
    assert seen.name.split()[1] == "1"
    assert int(seen.name.split()[0]) != os.getpid()


def test_a_worker_that_dies_while_idle_costs_no_launch():
    def search():
        return ccsolve.solve(hs071().load(), "br-mcc", local_solver=lambda _, launch: launch.x0, max_launches=2)

    search()
    for worker in workers._idle:
        worker.process.terminate()
        worker.process.join()
    assert "lost" not in search().message


def test_an_exception_that_cannot_be_unpickled_still_arrives():
    class Awkward(Exception):
        def __init__(self, first, second):
            super().__init__(f"{first} and {second}")

    def solver(model, launch):
        raise Awkward("salt", "pepper")

    assert "salt and pepper" in ccsolve.solve(hs071().load(), "br-mcc", local_solver=solver, max_launches=1).message


def test_workers_need_no_main_guard_and_tiny_models_none_at_all(python):
    printed = python(
        "import sys, ccsolve, problems\n"
        "ccsolve.find_feasible(problems.hs071().load(), 'v-mcc', threads=2)\n"
        "print('loky' in sys.modules)\n"
        "print(ccsolve.solve(problems.dtoc6(1000).load(), 'v-mcc', max_launches=2).feasible, 'loky' in sys.modules)\n"
    )
    assert printed.split() == ["False", "True", "True"]


@pytest.mark.parametrize(
    "make",
    [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(2, get_context("spawn"))],
    ids=["threads", "processes"],
)
def test_any_executor_gives_the_same_answer(make):
    model = rastrigin(5).load()
    with make() as executor:
        same_answer(*(ccsolve.solve(model, "ccgo", max_launches=6, executor=e) for e in (executor, None)))


def test_the_launch_limit_holds_on_an_executor(tmp_path):
    def stuck(model, launch):
        for _ in range(1200):
            if (tmp_path / "over").exists():
                break
            time.sleep(0.05)
        return launch.x0

    with ThreadPoolExecutor(1) as executor:
        result = ccsolve.solve(
            hs071().load(), "br-mcc", local_solver=stuck, executor=executor, launch_time_limit=0.1, max_launches=1
        )
        (tmp_path / "over").touch()
    assert "overran its time limit" in result.message


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        client.amm.stop()  # the active memory manager drops spare copies of the model, which then travels again
        yield client


@pytest.mark.parametrize(("method", "problem"), [("auto", rastrigin(5)), ("ccgo", rastrigin(5)), ("cpopt", dtoc6(300))])
def test_a_dask_cluster_gives_the_same_answer(client, method, problem):
    model = problem.load()
    same_answer(*(ccsolve.solve(model, method, max_launches=12, executor=e) for e in (client, None)))


def test_the_model_travels_to_a_dask_worker_once(client):
    def received(dask_worker):
        return [
            key
            for entry in dask_worker.transfer_incoming_log
            for key in entry["keys"]
            if key.startswith("ccsolve-model")
        ]

    before = client.run(received)
    ccsolve.solve(rastrigin(7).load(), "br-mcc", max_launches=16, executor=client.get_executor())
    assert sorted(len(keys) - len(before[worker]) for worker, keys in client.run(received).items()) == [0, 1]


def test_a_dask_worker_killed_mid_run_loses_nothing(client, tmp_path):
    def solver(model, launch):
        (tmp_path / launch.x0.tobytes().hex()).touch()
        if len(list(tmp_path.iterdir())) == 5 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), 9)
        return ccsolve.Ipopt()(model, launch)

    model = rastrigin(5).load()
    remote = ccsolve.solve(model, "br-mcc", max_launches=12, local_solver=solver, executor=client.get_executor())
    assert (tmp_path / "killed").exists()
    same_answer(remote, ccsolve.solve(model, "br-mcc", max_launches=12))


def test_the_command_reaches_a_scheduler(client, command, hs071_file):
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    done = command("solve", hs071_file, "--scheduler", client.scheduler.address, "--max-launches", 8)
    assert done.returncode == 0
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) >= before + 8


def test_a_lock_made_in_a_worker_is_not_reported_as_leaked(python):
    printed = python(
        "import multiprocessing, time, ccsolve, problems\n"
        "def solver(model, launch):\n"
        "    multiprocessing.kept = multiprocessing.Lock()  # as importing Pyomo does\n"
        "    pipe, send = multiprocessing.connection.Connection, multiprocessing.connection.Connection.send_bytes\n"
        "    pipe.send_bytes = lambda *words: (send(*words), time.sleep(60))  # so the parent exits first\n"
        "    return launch.x0\n"
        "print(ccsolve.solve(problems.hs071().load(), 'v-mcc', local_solver=solver, max_launches=1).n_local_solves)"
    )
    assert printed == "1\n"  # and nothing on standard error
