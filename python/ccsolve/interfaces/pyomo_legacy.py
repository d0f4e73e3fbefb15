"""The in-process solver of `pyomo.environ.SolverFactory`.

It is the class with which Pyomo runs the executable, so Pyomo's own code handles every keyword and suffix. Two steps
are replaced: `compile_pyomo` translates the model, and the search runs in this process.
"""

import contextlib
import io
import math
import time
from collections.abc import Iterator
from typing import Any

from pyomo.common.errors import ApplicationError
from pyomo.common.tempfiles import TempfileManager
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core import Objective, SymbolMap
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.kernel.block import IBlock
from pyomo.opt import SolverStatus, TerminationCondition, check_optimal_termination
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.ASL import ASL

from cc_core.nl.libraries import Libraries, listed_paths
from cc_core.support.errors import ModelError
from cc_core.support.files import write_atomically
from ccsolve._version import __version__
from ccsolve.interfaces.ampl import SolFormat, sol_text
from ccsolve.interfaces.log import solve_with_log
from ccsolve.model.sources.load import is_pyomo, load_problem
from ccsolve.model.sources.nl_file import read_nl
from ccsolve.model.sources.pyomo import CompiledPyomo, compile_pyomo
from ccsolve.results.report import is_solved
from ccsolve.results.result import Result

# Pyomo's reader of .sol files calls every limit `maxIterations`.
_LIMITS = {"interrupted": TerminationCondition.resourceInterrupt, "time_limit": TerminationCondition.maxTimeLimit}


class Refused(ApplicationError, ModelError):
    """A bad option or model: what Pyomo raises when the executable refuses one, and what `ccsolve.solve` does."""


def options_of(config: Any) -> dict[str, Any]:
    """Read ccsolve's options from the configuration of Pyomo's newer interface."""
    limits = {"time_limit": config.time_limit, "threads": config.threads, "gap": config.rel_gap}
    return {name: value for name, value in limits.items() if value is not None} | config.solver_options.value()


class InProcessAsl(ASL):
    """Solves in this process, unless it is given an `executable` to run."""

    def __init__(self, config: Any, **keywords: Any) -> None:
        ASL.__init__(self, **{"type": "ccsolve", **keywords})
        self.config = config
        self._metasolver = False
        self._compiled: CompiledPyomo | None = None
        self._objective: Any = None
        self._result: Result | None = None

    def _default_executable(self) -> str:
        return "ccsolve"

    def _get_version(self) -> Any:
        return super()._get_version() if self._user_executable else (*map(int, __version__.split(".")[:3]), 0)

    def solve(self, model: Any, **keywords: Any) -> Any:
        """Beside the executable's keywords, it takes those that Pyomo's wrapper of a newer solver adds."""
        must_succeed = keywords.pop("raise_exception_on_nonoptimal_result", False)
        if keywords.pop("solver_io", None) not in (None, "nl"):
            raise Refused('the only solver_io is "nl"')
        given = {**(keywords.pop("options", None) or {}), **(keywords.pop("solver_options", None) or {})}
        keywords = {name: value for name, value in keywords.items() if value is not None}
        keywords.setdefault("load_solutions", self.config.load_solutions)
        try:
            results = super().solve(model, options={**given, "solver": "ccsolve"}, **keywords)
        finally:
            self._compiled = self._objective = self._result = None
        if must_succeed and not check_optimal_termination(results):
            raise NoOptimalSolutionError(str(results.solver.message))
        return results

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        """Remove the temporary files after an error, and raise a refusal as Pyomo's users expect it."""
        try:
            yield
        except BaseException as error:
            TempfileManager.pop(remove=not self._keepfiles)
            if type(error) in (ValueError, ModelError) and not hasattr(error, "result"):
                raise Refused(str(error)) from None
            raise

    def _presolve(self, *arguments: Any, **keywords: Any) -> None:
        """Skip the `mpec.nl` transformation, which changes the user's model for good and loses some pairs."""
        self._instance = None
        (ASL if self._user_executable else SystemCallSolver)._presolve(self, *arguments, **keywords)

    def _convert_problem(self, arguments: Any, *formats: Any, **writer_options: Any) -> Any:
        """Compile the model, and tell Pyomo which components the lines of the .sol file will stand for."""
        if self._user_executable or not is_pyomo(model := arguments[0]):
            return super()._convert_problem(arguments, *formats, **writer_options)
        with self._refusing():
            compiled = self._compiled = compile_pyomo(model, **self.config.writer_config.value() | writer_options)
        self._objective = next(iter(model.component_data_objects(Objective, active=True)), None)
        is_plain = len(compiled.problem.requirement_names) == len(compiled.constraints)
        if self._keepfiles and is_plain:  # a file that Pyomo writes can misstate pairs and sets
            return super()._convert_problem(arguments, *formats, **self.config.writer_config.value() | writer_options)
        symbols = SymbolMap()
        symbols.scratch = compiled.scratch  # the solution may be loaded long after the solve
        for letter, components in ("v", compiled.variables), ("c", compiled.constraints):
            symbols.addSymbols((own, f"{letter}{k}") for k, own in enumerate(components))
        if isinstance(model, IBlock):
            setattr(model, "._symbol_maps", {id(symbols): symbols})
        else:
            vars(model).setdefault("solutions", ModelSolutions(model)).add_symbol_map(symbols)
        return (TempfileManager.create_tempfile(suffix=".pyomo.nl"),), formats[0], id(symbols)

    def _execute_command(self, command: Any) -> Any:
        if self._user_executable:
            return super()._execute_command(command)
        begun = time.perf_counter()
        log = io.StringIO()
        limit = {} if self._timelimit is None else {"time_limit": self._timelimit}
        config = self.config(({"tee": self._tee} if self._tee else {}) | limit, preserve_implicit=True)
        options = options_of(config) | {name: value for name, value in self.options.items() if name != "solver"}
        with self._refusing():
            source = self._compiled or read_nl(self._problem_files[0], Libraries(listed_paths(command.env)))[0]
            problem = load_problem(source)
            self._result = solve_with_log(source, options, [log, *config.tee])
            n_rows = len(self._compiled.constraints) if self._compiled else problem.n_constraints
            write_atomically(self._soln_file, sol_text(problem, self._result, SolFormat(n_rows)))
        self._last_solve_time = time.perf_counter() - begun
        return 0, log.getvalue()

    def process_output(self, rc: int) -> Any:
        """Add what a .sol file cannot say."""
        results = super().process_output(rc)
        result = self._result
        if result is None:
            return results
        results.solver.message = results.solver.message.replace("\\x3a", ":")  # Pyomo's reader escapes colons
        if result.status in _LIMITS and not is_solved(result):
            results.solver.status, results.solver.termination_condition = SolverStatus.aborted, _LIMITS[result.status]
        if result.feasible and (objective := self._objective) is not None:
            results.problem.sense = objective.sense
            setattr(results.problem, "upper_bound" if objective.is_minimizing() else "lower_bound", result.objective)
        if not math.isnan(result.bound) and (objective := self._objective) is not None:
            setattr(results.problem, "lower_bound" if objective.is_minimizing() else "upper_bound", result.bound)
        results.timing_info = {"wall_time": result.seconds}
        return results
