"""The in-process solver of `pyomo.environ.SolverFactory`.

It is the class with which Pyomo runs the executable, and replaces only the starting of that process. So every
keyword, suffix and kind of model is handled by the same code of Pyomo's, with or without `import ccsolve`.
"""

import io
import time
from typing import Any

from pyomo.common.errors import ApplicationError
from pyomo.common.tempfiles import TempfileManager
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.opt import SolverStatus, TerminationCondition, check_optimal_termination
from pyomo.solvers.plugins.solvers.ASL import ASL

from cc_core.support.errors import ModelError
from cc_core.support.files import read_bytes
from ccsolve._version import __version__
from ccsolve.interfaces.ampl import write_sol
from ccsolve.interfaces.log import solve_with_log
from ccsolve.model.sources.nl_file import compile_file, parse
from ccsolve.model.sources.pyomo_functions import PyomoFunctions
from ccsolve.results.report import is_solved
from ccsolve.results.result import Result

# Pyomo's reader of .sol files calls every limit `maxIterations`.
_LIMITS = {"interrupted": TerminationCondition.resourceInterrupt, "time_limit": TerminationCondition.maxTimeLimit}


class Refused(ApplicationError, ModelError):
    """A bad option or model: what Pyomo raises when the executable refuses one, and what `ccsolve.solve` does."""


def options_of(config: Any) -> dict[str, Any]:
    """From the configuration of Pyomo's newer interface."""
    limits = {name: config[name] for name in ("time_limit", "threads") if config[name] is not None}
    return limits | config.solver_options.value()


class InProcessAsl(ASL):
    """Given an `executable`, it runs that instead."""

    def __init__(self, config: Any, **keywords: Any) -> None:
        ASL.__init__(self, **{"type": "ccsolve", **keywords})
        self.config, self._metasolver = config, False
        self._symbols: dict[str, Any] = {}
        self._result: Result | None = None

    def _default_executable(self) -> str:
        return "ccsolve"

    def _get_version(self) -> Any:
        return super()._get_version() if self._user_executable else (*map(int, __version__.split(".")[:3]), 0)

    def solve(self, model: Any, **keywords: Any) -> Any:
        """Beside the executable's keywords, it takes those that Pyomo's wrapper of a newer solver adds."""
        must_succeed = keywords.pop("raise_exception_on_nonoptimal_result", False)
        keywords.pop("solver_io", None)
        given = {**(keywords.pop("options", None) or {}), **(keywords.pop("solver_options", None) or {})}
        keywords = {name: value for name, value in keywords.items() if value is not None}
        try:
            results = super().solve(model, options={**given, "solver": "ccsolve"}, **keywords)
        finally:
            self._symbols, self._result = {}, None
        if must_succeed and not check_optimal_termination(results):
            raise NoOptimalSolutionError(str(results.solver.message))
        return results

    def _initialize_callbacks(self, model: Any) -> None:
        """Pyomo calls this once the file is written, which is when the symbols in it are known."""
        maps = getattr(model, "._symbol_maps", None) or model.solutions.symbol_map  # the first is pyomo.kernel's
        self._symbols = maps[self._smap_id].bySymbol

    def _names(self, letter: str, count: int) -> list[str] | None:
        """None where a file was given in place of a model."""
        return [self._symbols[f"{letter}{k}"].name for k in range(count)] if self._symbols else None

    def _execute_command(self, command: Any) -> Any:
        if self._user_executable:
            return super()._execute_command(command)
        begun, log, path = time.perf_counter(), io.StringIO(), self._problem_files[0]
        limit = {} if self._timelimit is None else {"time_limit": self._timelimit}
        config = self.config({"tee": self._tee} | limit, preserve_implicit=True)
        options = options_of(config) | {name: value for name, value in self.options.items() if name != "solver"}
        try:
            header = parse(read_bytes(path), path, PyomoFunctions(command.env.get("AMPLFUNC", "").splitlines()))
            problem = compile_file(
                header, path, self._names("v", header.functions.n), self._names("c", header.functions.m)
            )
            self._result = solve_with_log(problem, options, [log, *config.tee])
            write_sol(path, problem, header, self._result)
        except BaseException as error:
            TempfileManager.pop(remove=not self._keepfiles)
            if type(error) in (ValueError, ModelError) and not hasattr(error, "result"):
                raise Refused(str(error)) from None
            raise
        self._last_solve_time = time.perf_counter() - begun
        return 0, log.getvalue()

    def process_output(self, rc: int) -> Any:
        """Adds what a .sol file cannot say."""
        results, result = super().process_output(rc), self._result
        if result is None:
            return results
        if result.status in _LIMITS and not is_solved(result):
            results.solver.status, results.solver.termination_condition = SolverStatus.aborted, _LIMITS[result.status]
        if result.feasible and (objective := self._symbols.get("o0")) is not None:
            results.problem.sense = objective.sense
            setattr(results.problem, "upper_bound" if objective.is_minimizing() else "lower_bound", result.objective)
        results.timing_info = {"wall_time": result.seconds}
        return results
