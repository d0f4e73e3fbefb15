"""The script that runs SCIP in a process of its own. It imports nothing of ccsolve, so that it starts quickly.

It reads one pickled job from standard input, and writes pickled (kind, value) messages to standard output: each
better "point", each better "bound", and at the "end" SCIP's status. It exits when its input is closed.
"""

import math
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any


def _exit_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


def _add_disjunction(solver: Any, variables: list[Any], n_sides: int, rules: list[tuple[Any, ...]]) -> None:
    """Each rule says that sign * (variable - level) <= 0, unless the side is from `first` to `last`."""
    sides = [solver.addVar(vtype="B") for _ in range(n_sides)]
    solver.addCons(sum(sides) == 1)
    for j, sign, level, first, last in rules:
        is_lifted = solver.addVar(vtype="B")
        solver.addCons(is_lifted == sum(sides[max(first, 0) : max(last + 1, 0)]))
        solver.addConsIndicator(sign * variables[j] <= sign * level, is_lifted, activeone=False)


def _solve(job: dict[str, Any], send: Callable[[str, Any], None]) -> str:
    from pyscipopt import SCIP_EVENTTYPE, Model

    solver = Model()
    numbers = range(job["n_variables"])
    solver.hideOutput()
    path = Path(job["folder"], "model.nl")
    path.write_text(job["text"], "ascii")
    path.with_suffix(".col").write_text("".join(f"v{j}\n" for j in numbers), "ascii")
    solver.readProblem(str(path))
    by_name = {variable.name: variable for variable in solver.getVars()}
    variables = [by_name[f"v{j}"] for j in numbers]
    for j in job["integers"]:
        solver.chgVarType(variables[j], "I")
    for n_sides, rules in job["disjunctions"]:
        _add_disjunction(solver, variables, n_sides, rules)
    if job["start"]:
        start = solver.createPartialSol() if job["disjunctions"] else solver.createSol()
        for variable, value in zip(variables, job["start"]):
            solver.setSolVal(start, variable, value)
        solver.addSol(start)

    def send_point(*_: object) -> None:
        best = solver.getBestSol()
        send("point", [solver.getSolVal(best, variable) for variable in variables])

    def send_bound(*_: object) -> None:
        bound = solver.getDualbound()
        send("bound", math.copysign(math.inf, bound) if solver.isInfinity(abs(bound)) else bound)

    solver.attachEventHandlerCallback(send_point, [SCIP_EVENTTYPE.BESTSOLFOUND])
    solver.attachEventHandlerCallback(send_bound, [SCIP_EVENTTYPE.DUALBOUNDIMPROVED])
    solver.setParams(job["parameters"])
    solver.optimizeNogil()
    if solver.getNSols():
        send_point()
    send_bound()
    return solver.getStatus()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal sends it to the whole group; the parent decides
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # SCIP's own libraries sometimes print
    import pyscipopt  # noqa: F401  (while the parent still searches)

    def send(kind: str, value: Any) -> None:
        pickle.dump((kind, value), pipe)
        pipe.flush()

    job = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        send("end", _solve(job, send))
    except Exception as error:  # PySCIPOpt raises nothing narrower
        send("end", str(error))


if __name__ == "__main__":
    main()
