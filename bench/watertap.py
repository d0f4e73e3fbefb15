"""WaterTAP's own tests of its plants, with ccsolve as the solver and every initialisation routine skipped.

It needs `pip install watertap pytest`, and none of IDAES's compiled extensions. Each solve is a row of the table.
"""

import argparse
import contextlib
import importlib.util
import io
import os
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from _common import print_table, timed

import ccsolve.pyomo  # noqa: F401  (registers the solver)

sys.path.remove(str(Path(__file__).parent))  # or this file would hide the package of the same name

PLANTS = "asm1_flowsheet", "asm2", "test_adm1", "RO_with_energy_recovery_simulation", "test_nf"


class InPlaceOfIpopt:
    """Stands in for WaterTAP's solver. It drops Ipopt's options, and records each solve."""

    seconds = 15.0
    folder = None
    solves = []  # noqa: RUF012

    def __init__(self, **_):
        self.options = {}

    def available(self, *_, **__):
        return True

    def solve(self, model, *_, **__):
        test = os.environ.get("PYTEST_CURRENT_TEST", "collection").split("/")[-1].split(".py")[0]
        if self.folder:
            name = f"{test}-{sum(row[0] == test for row in self.solves)}.nl"
            model.write(str(self.folder / name), io_options={"symbolic_solver_labels": True})
        solver = pyo.SolverFactory("ccsolve")
        results, seconds = timed(solver.solve, model, options={"max_wall_time": self.seconds})
        costs = [pyo.value(cost, exception=False) for cost in model.component_data_objects(pyo.Objective, active=True)]
        ending = results.solver.termination_condition
        self.solves.append((test, results.problem.number_of_variables, ending, costs[0] if costs else "", seconds))
        return results


def skip(*_, **__):
    """Do nothing, in place of an initialisation routine."""


def skip_initialisation(passes_values):
    import idaes.core.util.initialization
    from idaes.core.base.process_base import ProcessBlockData
    from idaes.core.initialization.initializer_base import InitializerBase
    from pyomo.network import SequentialDecomposition

    def without_routines(cls):
        for name in {"initialize", "initialize_build"} & set(vars(cls)):
            setattr(cls, name, skip)
        for subclass in cls.__subclasses__():
            without_routines(subclass)

    for base in ProcessBlockData, InitializerBase:
        without_routines(base)
        base.__init_subclass__ = classmethod(without_routines)
    if not passes_values:
        SequentialDecomposition.run = idaes.core.util.initialization.propagate_state = skip


class Outcomes:
    """A plugin of pytest that lists how each test ended."""

    def __init__(self):
        self.rows = []

    def pytest_runtest_logreport(self, report):
        if report.when == "call" or not report.passed:
            crash = getattr(report.longrepr, "reprcrash", None)
            reason = crash.message.splitlines()[0][:100] if crash else ""
            self.rows.append((report.nodeid.split("/")[-1], report.outcome, reason))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", default=PLANTS, help="parts of the names of WaterTAP's test files")
    parser.add_argument("--seconds", type=float, default=15.0, help="the max_wall_time of each solve")
    parser.add_argument("--pass-values", action="store_true", help="still copy outlets and tear guesses to inlets")
    parser.add_argument("--save", type=Path, help="a folder for an .nl file of each solve")
    arguments = parser.parse_args()
    if not (package := importlib.util.find_spec("watertap")):
        sys.exit("this needs WaterTAP: pip install watertap")
    skip_initialisation(arguments.pass_values)
    import watertap_solvers  # noqa: F401  (registers the solvers that are replaced below)

    InPlaceOfIpopt.seconds, InPlaceOfIpopt.folder = arguments.seconds, arguments.save
    for name in "ipopt", "ipopt_v2", "ipopt-watertap":
        pyo.SolverFactory.register(name)(InPlaceOfIpopt)
    files = sorted((Path(package.origin).parent / "flowsheets").rglob("test_*.py"))
    files = [str(path) for path in files if any(plant in path.name for plant in arguments.plants)]
    if not files:
        sys.exit(f"no test file of WaterTAP's is named like {' or '.join(arguments.plants)}")
    outcomes = Outcomes()
    with contextlib.redirect_stdout(io.StringIO()):
        options = ["-c", os.devnull, "--noconftest", "--tb=line", "-p", "no:cacheprovider", "-p", "no:warnings"]
        code = pytest.main([*options, *files], plugins=[outcomes])
    print_table(("File", "Variables", "Ending", "Objective", "Seconds"), InPlaceOfIpopt.solves)
    print()
    print_table(("Test", "Outcome", "Reason"), outcomes.rows)
    sys.exit(code)


if __name__ == "__main__":
    main()
