"""Programs with state and side effects get the right answer, and their own objects see only plain numbers."""

import argparse
import collections
import contextlib
import csv
import dataclasses
import functools
import io
import logging
import math
import queue
import random
import threading
import time
import typing
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse

import ccsolve

SEEN = []


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def check(fun, expected=(1, 2), within=1e-4, is_traced=None, **more):
    settings = np.geterr(), np.get_printoptions(), dict(vars(np)), dict(vars(math))
    found = ccsolve.minimize(fun, [3.0, 3.5], bounds=[(-4, 4)] * 2, threads=1, max_launches=4, **more)
    assert found.x == pytest.approx(expected, abs=within)
    assert (np.geterr(), np.get_printoptions()) == settings[:2]
    assert all(vars(module)[k] is v for module, old in zip((np, math), settings[2:]) for k, v in old.items())
    if is_traced:
        assert "could not compile" not in found.message
    return found


def are_plain(values):
    return len(values) > 0 and all(isinstance(own, float) for own in values)


def test_an_object_that_keeps_its_best_point():
    class Tracker:
        best, n_calls = math.inf, 0

        def __call__(self, x):
            Tracker.n_calls += 1
            if (value := bowl(x)) < self.best:
                self.best, self.x = value, x.copy()
            return value

    tracker = Tracker()
    check(tracker, is_traced=True)
    assert tracker.x == pytest.approx([1, 2], abs=1e-4)


def test_data_that_changes_between_solves():
    centre, options = np.zeros(2), {"is_shifted": False}

    def fun(x):
        return np.sum((x - centre - (1 if options["is_shifted"] and x[0] > -9 else 0)) ** 2)

    for k in range(3):
        centre[:], options["is_shifted"] = k, k == 1
        check(fun, [k + (k == 1)] * 2, is_traced=True)


def test_data_that_the_callback_changes():
    centre = [0.0, 0.0]

    def move(_):
        centre[:] = 1.0, 2.0

    def fun(x):
        return (x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2

    check(fun, callback=move)


def test_changes_to_x_and_to_arguments():
    def fun(x, scratch):
        x -= [1, 2]
        np.square(x, out=scratch)
        x[:] = 0
        return scratch.sum()

    check(fun, args=(scratch := np.zeros(2),), is_traced=True)
    assert scratch.dtype == float


def test_partials_dataclasses_and_lambdas_in_a_loop():
    @dataclasses.dataclass(frozen=True, slots=True)
    class Centre:
        at: tuple = (0.0, 0.0)

    def fun(x, *, centre):
        return sum((a - b) ** 2 for a, b in zip(x, dataclasses.replace(centre, at=(-1.0, -1.0)).at))

    early = [{"type": "ineq", "fun": lambda x, k=k: x[k] - k - 1} for k in range(2)]
    late = [{"type": "ineq", "fun": lambda x: x[k] - k - 1} for k in range(2)]  # noqa: B023
    check(functools.partial(fun, centre=Centre()), constraints=early, is_traced=True)
    check(functools.partial(fun, centre=Centre()), (-1, 2), constraints=late, is_traced=True)


@pytest.mark.parametrize("draw", [random.Random(0).random, np.random.RandomState(0).rand])
def test_noise(draw):
    check(lambda x: bowl(x) + 1e-9 * draw(), within=0.02, local_solver="slsqp")


def test_a_table_that_is_read_and_written():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame({"t": [0.0, 1, 2], "y": [1.0, 3, 5]})

    def misfit(x, data):
        data["fit"] = x[0] + x[1] * data["t"]
        data[f"seen as {type(x[0]).__name__}"] = 0
        return ((data["fit"] - data.y) ** 2).sum()

    check(misfit, args=(table,))
    assert list(table) == ["t", "y", "fit", "seen as float64"]
    check(lambda x: np.sum((x[0] + x[1] * table.t.to_numpy() - table["y"].values) ** 2), is_traced=True)


@pytest.mark.parametrize("kind", [argparse.Namespace, threading.local, collections.UserDict])
def test_a_history_on_an_object_of_a_library(kind):
    state = kind()
    state.history = []

    def fun(x):
        state.history.append(bowl(x))
        return state.history[-1]

    check(fun)
    assert are_plain(state.history)


def test_a_class_with_a_metaclass():
    class Objective(typing.Protocol):
        def cost(self, x): ...

    class Meta(type):
        pass

    def cost(self, x):
        SEEN.append(bowl(x))
        return SEEN[-1]

    for made in type(Objective)("Own", (Objective,), {"cost": cost}), Meta("Own", (), {"cost": cost}):
        SEEN.clear()
        check(lambda x, model: model.cost(x), args=(made(),))
        assert are_plain(SEEN)


def test_prints_logs_and_files(tmp_path, capsys, caplog):
    stream, path, logger = io.StringIO(), tmp_path / "log.txt", logging.getLogger("program")
    writer = csv.writer(stream)

    def fun(x):
        print(value := bowl(x))
        logger.warning("%s", value)
        logging.warning("%g", value)
        writer.writerow([value])
        stream.write(f"{value}\n")
        with open(path, "a") as file:
            file.write(str(value) + "\n")
        return value

    check(fun, is_traced=True)
    printed = capsys.readouterr()
    assert not printed.err
    for lines in printed.out.split(), path.read_text().split(), stream.getvalue().split(), caplog.messages:
        assert min(map(float, lines)) == pytest.approx(0, abs=1e-8)


def test_a_simulator_behind_a_file(tmp_path):
    def fun(x):
        np.savetxt(tmp_path / "x.txt", x)
        return bowl(np.loadtxt(tmp_path / "x.txt"))

    check(fun)


def test_a_simulator_in_another_thread():
    questions, answers, seen = queue.Queue(), queue.Queue(), []

    def serve():
        while (x := questions.get()) is not None:
            seen.append(x[0])
            answers.put(math.hypot(x[0] - 1, x[1] - 2) ** 2)

    def fun(x):
        questions.put(x)
        return answers.get(timeout=2)

    threading.Thread(target=serve, daemon=True).start()
    check(fun)
    questions.put(None)
    assert are_plain(seen)


def test_a_pool_and_a_lock():
    lock = threading.Lock()

    def term(value, centre):
        with lock:
            return (value - centre) ** 2 if value > -3 else 99.0

    with ThreadPoolExecutor(2) as pool:
        check(lambda x: sum(pool.map(term, x, (1, 2))))


def test_a_handler_that_gives_the_best_values():
    def fun(x):
        try:
            return bowl(x) + 50 + math.sqrt(x[0] + 3.6)
        except ValueError:
            return (x[0] + 3.8) ** 2 + x[1] ** 2

    found = ccsolve.minimize(fun, [3.0, 3.5], bounds=[(-4, 4)] * 2, threads=1, max_launches=60)
    assert found.x == pytest.approx([-3.8, 0], abs=1e-4)


def test_an_exception_that_the_function_catches_itself():
    def checked(x):
        if x[0] < 1.5 and x[1] < 2.5 and x[0] > 0.5 and x[1] > 1.5:
            raise ArithmeticError
        return bowl(x)

    def fun(x):
        try:
            return checked(x)
        except ArithmeticError:
            return bowl(x) - 5

    assert check(fun).fun == pytest.approx(-5)


def test_an_exception_that_ends_the_search():
    class EnoughError(Exception):
        pass

    def fun(x):
        if bowl(x) < 1e-3:
            raise EnoughError(x)
        return bowl(x)

    with pytest.raises(EnoughError) as caught:
        check(fun)
    assert bowl(caught.value.args[0]) < 1e-3


def test_context_managers():
    @contextlib.contextmanager
    def strictly():
        with warnings.catch_warnings(), np.errstate(all="raise"):
            yield

    def fun(x):
        with strictly():
            return bowl(x)

    check(fun, is_traced=True)


def test_a_loop_that_runs_until_it_converges():
    def fun(x):
        square, root = 1 + bowl(x), 1.0
        while abs(root * root - square) > 1e-13 * square:
            root = (root + square / root) / 2
        return root

    check(fun, is_traced=True)


@pytest.mark.parametrize("table", [[5.0, 3, 0, 4, 9], np.array([5.0, 3, 0, 4, 9])])
def test_an_index_that_is_a_variable(table):
    def fun(x):
        return table[round(x[0])] + (x[1] - 2) ** 2  # negative indices count from the end

    found = ccsolve.minimize(fun, [0, 0], bounds=[(-4, 1), (0, 4)], integrality=[1, 0], threads=1, max_launches=60)
    assert found.x == pytest.approx([-3, 2], abs=1e-4)


def test_a_sparse_matrix_that_is_filled_anew():
    matrix = scipy.sparse.csr_array(np.eye(2))

    def fun(x):
        matrix.data[:] = x
        return bowl(matrix @ np.ones(2))

    check(fun)
    assert matrix.data.dtype == float


def test_a_cache_of_the_last_point():
    last = {}

    def simulate(x):
        if "x" not in last or not np.array_equal(last["x"], x):
            last.update(x=x.copy(), cost=bowl(x), margin=x[0] - 2)
        return last

    check(lambda x: simulate(x)["cost"], (2, 2), constraints={"type": "ineq", "fun": lambda x: simulate(x)["margin"]})
    assert are_plain([last["cost"]])


def test_a_search_within_a_search():
    def fun(x):
        return ccsolve.minimize(lambda y: (y[0] - x[0]) ** 2 + (x[0] - 1) ** 2, [0.0], threads=1, max_launches=1).fun

    assert ccsolve.minimize(fun, [3.0], threads=1, max_launches=1).x == pytest.approx([1], abs=1e-3)


@pytest.mark.parametrize(("n", "has_rows"), [(60, False), (300, True)])
def test_differences_stop_when_the_time_is_up(n, has_rows):
    calls = []

    def slow(x):
        calls.append(time.sleep(0.01))
        return np.cos(x)

    rows = [{"type": "ineq", "fun": slow}] * has_rows
    found = ccsolve.minimize(
        lambda x: slow(x).sum(), np.ones(n), constraints=rows, trace=False, threads=1, time_limit=0.2
    )
    assert len(calls) < 40  # one scan takes n
    assert found.fun == pytest.approx(np.cos(found.x).sum())
    assert not found.success
