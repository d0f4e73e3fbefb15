"""Whether time limits hold where they are hardest to keep. Exits with 1 if one is overrun.

python bench/limits.py
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from _common import print_table, timed
from problems import hs071

import ccsolve


def first_search(limit):
    """In a new process, where Ipopt and SciPy are not yet imported."""
    return timed(ccsolve.solve, hs071().load(), time_limit=limit)[1]


def sleeper(model, launch):
    time.sleep(5)
    return launch.x0


def main():
    rows = []
    for limit in 0.1, 0.3, 1.0:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows.append(("first search", limit, pool.submit(first_search, limit).result(), limit + 0.15))
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        keywords = {"local_solver": sleeper, "executor": pool, "launch_time_limit": 0.5, "max_launches": 1}
        rows.append(
            ("stuck launch on an executor", 0.5, timed(ccsolve.solve, hs071().load(), "ccgo", **keywords)[1], 4.0)
        )
    print_table(["case", "limit (s)", "taken (s)", "allowed (s)"], rows)
    return any(taken > allowed for *_, taken, allowed in rows)


if __name__ == "__main__":
    sys.exit(main())
