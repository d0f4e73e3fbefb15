import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from problems import dtoc6, rastrigin

import ccsolve
from ccsolve import Result

WINDOWS = sys.platform == "win32"
OWN_TERMINAL = {"creationflags": subprocess.CREATE_NO_WINDOW} if WINDOWS else {"start_new_session": True}
CTRL_C_IN_CONSOLE = """
import ctypes, sys
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
kernel.SetConsoleCtrlHandler(None, True)
assert kernel.GenerateConsoleCtrlEvent(0, 0)
"""


def press_ctrl_c(process):
    """Signal every process in the terminal of one that was started with OWN_TERMINAL."""
    if WINDOWS:
        subprocess.run([sys.executable, "-c", CTRL_C_IN_CONSOLE, str(process.pid)], check=True)
    else:
        os.killpg(process.pid, signal.SIGINT)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("end", [press_ctrl_c, psutil.Process.terminate, psutil.Process.kill])
def test_a_signal_keeps_the_best_point_and_leaves_no_worker(tmp_path, command, end, request):
    if WINDOWS and end is psutil.Process.terminate:
        pytest.skip("on Windows no process can send another a SIGTERM: to terminate is to kill")
    dtoc6(1000).write(tmp_path / "model.nl")
    words = [
        "solve",
        "model.nl",
        "--method",
        "v-mcc",
        "-o",
        "radius=3",
        "--checkpoint",
        "saved.json",
        "--json",
        "--threads",
        "2",
    ]
    process = psutil.Popen(
        ["ccsolve", *words, "--max-launches", "9999"], cwd=tmp_path, stdout=subprocess.PIPE, **OWN_TERMINAL
    )
    request.addfinalizer(lambda: process.poll() is None and process.kill())
    wait_until(lambda: (tmp_path / "saved.json").exists() and Result.load(tmp_path / "saved.json").feasible)
    children = process.children(recursive=True)
    end(process)
    printed = process.communicate(timeout=30)[0]
    assert len(children) >= 2
    wait_until(lambda: not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children))
    saved = Result.load(tmp_path / "saved.json")
    if end is not psutil.Process.kill:
        assert (process.returncode, json.loads(printed)["status"], json.loads(printed)["objective"]) == (
            0,
            "interrupted",
            saved.objective,
        )
    resumed = json.loads(command(*words, "--resume", "--max-launches", 1).stdout)
    assert resumed["objective"] <= saved.objective
    assert resumed["n_local_solves"] == saved.n_local_solves + 1


@pytest.mark.parametrize("end", [press_ctrl_c, psutil.Process.kill])
def test_a_stuck_worker_does_not_outlast_a_signal(tmp_path, hs071_file, end, request):
    source = (
        "import os, pathlib, time, ccsolve\n"
        "ccsolve.solve('hs071.nl', 'v-mcc', max_launches=1, threads=1)\n"  # loads Ipopt, and its Fortran runtime
        "def stuck(model, launch):\n"
        "    pathlib.Path(f'{os.getpid()}.pid').touch()\n"
        "    time.sleep(600)\n"
        "print(ccsolve.solve('hs071.nl', 'v-mcc', local_solver=stuck, time_limit=600, threads=1).status)\n"
    )
    process = psutil.Popen([sys.executable, "-c", source], cwd=tmp_path, stdout=subprocess.PIPE, **OWN_TERMINAL)
    request.addfinalizer(lambda: process.poll() is None and process.kill())
    wait_until(lambda: any(tmp_path.glob("*.pid")))
    worker = psutil.Process(int(next(tmp_path.glob("*.pid")).stem))
    end(process if end is press_ctrl_c else worker.parent())  # on Windows `process` may only be a launcher
    assert process.communicate(timeout=30)[0].split() == ([b"interrupted"] if end is press_ctrl_c else [])
    wait_until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


@pytest.mark.skipif(not WINDOWS, reason="only Windows has Ctrl-Break")
def test_ctrl_break_ends_a_search(hs071_file):
    result = ccsolve.solve(hs071_file, time_limit=600, callback=lambda _: signal.raise_signal(signal.SIGBREAK))
    assert result.status == "interrupted"


def test_a_signal_reaches_loops_below_the_gil_and_the_hosts_handler(python):
    printed = python(
        "import signal, threading, numpy, ccsolve, problems\n"
        "model = problems.bratu(60).load()\n"
        "threading.Timer(0.3, signal.raise_signal, (signal.SIGINT,)).start()\n"
        "try:\n"
        "    ccsolve.consensus(model, numpy.ones((8, 3600)), alpha=0, beta=0, augment=0, max_iterations=10**9)\n"
        "except KeyboardInterrupt:\n"
        "    print('raised')\n"
        "signal.signal(signal.SIGTERM, lambda *_: print('host'))\n"
        "terminate = lambda _: signal.raise_signal(signal.SIGTERM)\n"
        "print(ccsolve.solve(problems.hs071().load(), time_limit=600, callback=terminate).status)\n"
    )
    assert printed.split() == ["raised", "host", "interrupted"]


def test_python_threads_share_a_model():
    model = rastrigin(6).load()
    starts = np.random.default_rng(0).uniform(-5, 5, (9, 6))

    def work(seed):
        result = ccsolve.solve(model, ("auto", "ccgo")[seed % 2], seed=seed, max_launches=10, threads=1)
        return (
            result.x.tolist(),
            ccsolve.consensus(model, starts + seed).x.tolist(),
            model.hessian(starts[seed], [1]).data.tolist(),
        )

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(8))) == list(map(work, range(8)))


@pytest.mark.skipif(WINDOWS, reason="Windows has no fork")
def test_use_after_a_fork(python):
    printed = python(
        "import multiprocessing, os, warnings, numpy, ccsolve, problems\n"
        "warnings.simplefilter('ignore', DeprecationWarning)\n"
        "model = problems.dtoc6(1000).load()\n"
        "def work(_=None):\n"
        "    ccsolve.consensus(model, numpy.ones((16, 2001)), threads=2)\n"
        "    return ccsolve.solve(model, 'v-mcc', max_launches=2, threads=2).objective\n"
        "first = work()\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "    print(pool.map(work, [0]) == [first], flush=True)\n"
        "if not os.fork():\n"
        "    print(work() == first)\n"
        "    raise SystemExit\n"
        "os.wait()\n"
        "print(work() == first)\n"
    )
    assert printed.split() == ["True"] * 3


def test_memory_and_descriptors_stay_flat(python, hs071_file):
    grown = python(
        "import gc, psutil, ccsolve\n"
        "def used(n_loads, n_solves):\n"
        "    for _ in range(n_loads):\n"
        "        ccsolve.load('hs071.nl')\n"
        "    for k in range(n_solves):\n"
        "        ccsolve.solve('hs071.nl', 'v-mcc' if k % 10 == 0 else 'auto', seed=k, max_launches=2)\n"
        "    gc.collect()\n"
        "    own = psutil.Process()\n"
        "    return own.memory_info().rss, own.num_handles() if psutil.WINDOWS else own.num_fds(), own.num_threads()\n"
        "before = used(500, 100)\n"
        "print(*(new - old for new, old in zip(used(10_000, 1000), before)))\n"
    )
    memory, descriptors, threads = map(int, grown.split())
    assert (memory < 3e6, descriptors, threads) == (True, 0, 0)


def test_no_global_state_changes(python):
    printed = python(
        "import logging, os, random, signal, warnings, numpy, cyipopt, scipy.optimize, scipy.sparse.csgraph\n"
        "import threadpoolctl, cc_core.consensus.batch, problems\n"
        "def state():\n"
        "    return (random.getstate(), numpy.random.get_state()[1].tolist(), numpy.geterr(), list(warnings.filters),\n"
        "            dict(os.environ), [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],\n"
        "            {pool['filepath']: pool['num_threads'] for pool in threadpoolctl.threadpool_info()},\n"
        "            logging.root.handlers[:])\n"
        "before = state()\n"
        "import ccsolve\n"
        "for method in 'auto', 'ccgo', 'oqnlp':\n"
        "    ccsolve.solve(problems.process_selection().load(), method, max_launches=30, threads=1)\n"
        "ccsolve.solve(problems.dtoc6(1000).load(), 'v-mcc', max_launches=2, threads=2)\n"
        "print([k for k, (old, new) in enumerate(zip(before, state())) if old != new])\n"
    )
    assert printed == "[]\n"


def test_importing_loads_nothing_heavy_and_starts_no_thread(python):
    source = "import sys, threading, {}\nprint(threading.active_count(), [name for name in {} if name in sys.modules])"
    heavy = ("pyomo", "matplotlib", "cyipopt", "scipy", "loky", "distributed")
    assert python(source.format("ccsolve", heavy)) == python(source.format("cc_core", (*heavy, "ccsolve"))) == "1 []\n"
