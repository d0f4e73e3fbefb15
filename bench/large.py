"""Large models from their formulas, with no start point, beside Ipopt on the whole model. Each run is a new process."""

import multiprocessing
import re
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from _common import print_table, timed

import ccsolve
from cc_core.support.clock import Clock
from ccsolve.model.model import problem_of


def ipopt(path, x0, until_feasible=False):
    model = ccsolve.load(path)
    x0 = np.zeros(model.n_variables) if x0 is None else x0
    launch = ccsolve.Launch(
        x0=x0, lower=model.lower, upper=model.upper, until_feasible=until_feasible, _clock=Clock(120)
    )
    return problem_of(model).violation_and_objective(ccsolve.Ipopt()(model, launch).x)


def search(path, keywords, until_feasible=False):
    result = (ccsolve.find_feasible if until_feasible else ccsolve.solve)(path, **keywords)
    return result.max_violation, result.objective


def parts_alone(path):
    """The result's own point is refined when it is certified, so read the parts' from the message."""
    message = ccsolve.solve(path, "cpopt", options={"polish": False}).message
    objective, violation = re.search(r"parts alone reached objective (\S+) with violation (\S+)\.", message).groups()
    return float(violation), float(objective)


def measured(function, *arguments):
    (violation, objective), seconds = timed(function, *arguments)
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return f"{objective:.6g}", f"{violation:.0e}", seconds, int(peak[1]) // 1024


def cases():
    from problems import bratu, dtoc6, orthrgds, orthrgds_data

    cpopt = {"method": "cpopt"}
    runs = {"Ipopt, usual start": (ipopt, np.r_[*orthrgds_data(5000), 1, 0, 1]), "cpopt": (search, cpopt)}
    runs |= {
        "cpopt, parts alone": (parts_alone,),
        "auto, to within 1 %": (search, {"time_limit": 20, "target": 1539}),
    }
    yield "ORTHRGDS, N = 5000", lambda: orthrgds(5000), runs
    yield (
        "DTOC6, N = 5000",
        lambda: dtoc6(5000),
        {"Ipopt, from zero": (ipopt, None), "cpopt": (search, cpopt), "cpopt, parts alone": (parts_alone,)},
    )
    for side in 158, 500:
        runs = {"Ipopt, from zero": (ipopt, None, True), "find_feasible": (search, {"threads": 1}, True)}
        runs["find_feasible, two threads"] = search, {"threads": 2}, True
        yield f"Bratu, {side * side:,} variables", lambda side=side: bratu(side), runs


def rows():
    for name, make, runs in cases():
        with tempfile.TemporaryDirectory() as folder:
            if any(word in name for word in sys.argv[1:] or [""]):
                path = make().write(Path(folder, "model.nl"))
                for solver, (function, *arguments) in runs.items():
                    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                        yield name, solver, *pool.submit(measured, function, path, *arguments).result()


if __name__ == "__main__":
    print_table(("Model", "Solver", "Objective", "Violation", "Seconds", "Peak MB"), rows())
