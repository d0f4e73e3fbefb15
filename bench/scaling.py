"""Time and memory of consensus by size, the gain from a second worker, and the cost of a task on Dask."""

import logging
import multiprocessing
import statistics
import tempfile
from pathlib import Path

import numpy as np
import psutil
from _common import print_table, timed

import ccsolve
from ccsolve.model.model import problem_of


def compiled(path):
    """Load a model with its tapes, which a small one would otherwise make on first use."""
    model = ccsolve.load(path)
    return model, len(problem_of(model).pattern[1])


def measure(path):
    before = psutil.Process().memory_info().rss
    (model, nnz), loading = timed(compiled, path)
    x = np.random.default_rng(0).random(model.n_variables)
    seconds = min(
        timed(ccsolve.consensus, model, x, augment=0, alpha=0, beta=0, max_iterations=50, threads=1)[1]
        for _ in range(5)
    )
    return (
        nnz,
        1e9 * loading / nnz,
        1e9 * seconds / 50 / nnz,
        round((psutil.Process().memory_info().rss - before) / nnz),
    )


def by_size():
    from problems import bratu

    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
    ):
        rows = pool.map(measure, [bratu(side).write(Path(folder, f"{side}.nl")) for side in (45, 142, 448)], 1)
    print_table(("Nonzeros", "Loading, ns each", "Iteration, ns each", "Bytes each"), rows)


def by_workers():
    from problems import rastrigin

    def seconds(threads):
        return timed(ccsolve.solve, model, "br-mcc", max_launches=300, threads=threads)[1]

    model = rastrigin(60).load()
    ccsolve.solve(model, "br-mcc", max_launches=1)  # imports are off the clock
    first = seconds(2)  # this one starts the workers
    pairs = [(seconds(1), seconds(2)) for _ in range(5)]
    ratios = sorted(one / two for one, two in pairs)
    print(f"300 Ipopt launches take {statistics.median(one for one, _ in pairs):.1f} s on one thread")
    print(f"Two workers: {ratios[2]:.2f} times as fast ({ratios[0]:.2f} to {ratios[-1]:.2f})")
    print(f"With their start: {pairs[0][0] / first:.2f} times")


def on_dask():
    from distributed import Client, LocalCluster
    from problems import hs071

    model, keywords = hs071().load(), {"method": "br-mcc", "local_solver": "barrier", "max_launches": 300}
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        remote = min(timed(ccsolve.solve, model, executor=client.get_executor(), **keywords)[1] for _ in range(2))
    print(f"Dask adds {1e3 * (remote - timed(ccsolve.solve, model, **keywords)[1]) / 300:.1f} ms a task")


if __name__ == "__main__":
    by_size()
    by_workers()
    on_dask()
