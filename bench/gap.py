"""How many models get a proof within a gap: from `solve(gap=...)`, and from SCIP alone in the same time.

python bench/gap.py FOLDER --suite global --seconds 5
"""

import argparse
import functools
import math
import tempfile
from pathlib import Path

from _common import add_folder_arguments, in_processes, model_files, print_table, timed

import ccsolve
from cc_core.support.files import read_bytes

WRONG = 1e-4  # relative: a bound that passes the best known objective by more is false


def with_ccsolve(path, seconds, gap):
    result = ccsolve.solve(path, time_limit=seconds, gap=gap, threads=1)
    return result.gap <= gap, result.objective if result.feasible else math.nan, result.bound


def with_scip(path, seconds, gap):
    import pyscipopt

    solver = pyscipopt.Model()
    solver.hideOutput()
    _, reading = timed(solver.readProblem, str(path))
    solver.setParams({"limits/time": max(0.0, seconds - reading), "limits/gap": gap})
    solver.optimize()
    objective = solver.getPrimalbound() if solver.getNSols() else math.nan
    return solver.getStatus() in ("optimal", "gaplimit"), objective, solver.getDualbound()


def measure(task, seconds, gap):
    """For each solver: whether it has a proof, its objective, its bound and its seconds."""
    path, row = task
    outcomes = []
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder) / "model.nl").write_bytes(read_bytes(str(path)))
        for solve in with_ccsolve, with_scip:
            try:
                outcome, spent = timed(solve, plain, seconds, gap)
            except Exception:  # PySCIPOpt raises nothing narrower
                if solve is with_ccsolve:
                    raise
                outcome, spent = (False, math.nan, math.nan), seconds
            outcomes.append((*outcome, spent))
    print(row.get("model", path.name), *(f"{cell:.7g}" for own in outcomes for cell in own), flush=True)
    return outcomes


def is_false(bound, row):
    best = float(row.get("best") or "nan")
    return (best - bound if row.get("sense") == "max" else bound - best) > WRONG * (1 + abs(best))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_folder_arguments(parser)
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--gap", type=float, default=1e-4)
    arguments = parser.parse_args()
    tasks = model_files(arguments)
    found = in_processes(
        functools.partial(measure, seconds=arguments.seconds, gap=arguments.gap), tasks, arguments.jobs
    )
    rows = []
    for name, outcomes in zip(("ccsolve", "SCIP alone"), zip(*found)):
        proofs, _, bounds, seconds = zip(*outcomes)
        n_false = sum(is_false(bound, row) for bound, (_, row) in zip(bounds, tasks))
        rows.append([name, len(tasks), sum(proofs), n_false, max(seconds)])
    print_table(["solver", "models", "proofs", "bounds past the best known", "longest run (s)"], rows)


if __name__ == "__main__":
    main()
