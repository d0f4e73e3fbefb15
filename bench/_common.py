"""What the benchmark scripts share."""

import csv
import dataclasses
import math
import multiprocessing
import os
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # the models written from formulas


def timed(function, *arguments, **keywords):
    begun = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - begun


def shifted_mean(seconds):
    return math.exp(sum(math.log(s + 0.01) for s in seconds) / len(seconds)) - 0.01


def print_table(header, rows):
    for row in header, ["---"] * len(header), *rows:
        print(
            "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |",
            flush=True,
        )


def add_folder_arguments(parser):
    parser.add_argument("folder", type=Path, help="of .nl files, compressed or not, at any depth")
    parser.add_argument("--suite", help="only the models that the folder's index.csv lists for this suite")
    parser.add_argument("--match", default="", help="only the models whose path matches this pattern")
    parser.add_argument("--every", type=int, default=1, help="only every K-th model")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="models at a time")


def model_files(arguments):
    """Each model's path, with its row of index.csv if it has one."""
    index = arguments.folder / "index.csv"
    rows = {row.get("model"): row for row in csv.DictReader(index.read_text().splitlines())} if index.exists() else {}
    paths = sorted(path for ending in ("", ".gz", ".xz", ".bz2") for path in arguments.folder.rglob(f"*.nl{ending}"))
    found = [(path, rows.get(path.relative_to(arguments.folder).as_posix().rsplit(".nl", 1)[0], {})) for path in paths]
    found = [
        (path, row) for path, row in found if not arguments.suite or arguments.suite in row.get("suites", "").split()
    ]
    found = [(path, row) for path, row in found if re.search(arguments.match, path.as_posix())]
    return found[:: arguments.every] or sys.exit(f"no model found in {arguments.folder}")


def without_start(path):
    import ccsolve
    from ccsolve.model.sources.load import load_problem

    return ccsolve.Model(dataclasses.replace(load_problem(path), start=None))


def target_of(model, best, gap):
    """The objective that is within a relative gap of the best."""
    return float(best) + (-1 if model.maximize else 1) * gap * (1 + abs(float(best)))


def _warm_up():
    import cyipopt  # noqa: F401  (imports are off the clock for every solver)
    import highspy  # noqa: F401
    import scipy.optimize  # noqa: F401


def in_processes(function, tasks, jobs):
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _warm_up) as pool:
        return list(pool.map(function, tasks))
