"""Importing this registers ccsolve with both of Pyomo's solver factories, to run in the same process."""

import contextlib
import datetime
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoOptimalSolutionError, NoReducedCostsError
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import import_suffix_generator
from pyomo.opt import SolverFactory as LegacyFactory
from pyomo.opt import check_optimal_termination

from ccsolve._version import __version__
from ccsolve.interfaces.log import solve_with_log
from ccsolve.interfaces.pyomo_derivatives import inverse_reduced_hessian
from ccsolve.interfaces.pyomo_legacy import InProcessAsl, options_of
from ccsolve.interfaces.suffixes import load_suffixes
from ccsolve.model.sources.pyomo import CompiledPyomo, compile_pyomo
from ccsolve.results.optima import reduced_costs
from ccsolve.results.report import is_solved
from ccsolve.results.result import Optimum, Result

__all__ = ["Ccsolve", "in_place_of_ipopt"]

_UNSOLVED = {
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "time_limit": TerminationCondition.maxTimeLimit,
    "interrupted": TerminationCondition.interrupted,
}


class _Loader(SolutionLoader):
    """Solution k is the k-th best optimum. With none, the one solution is the least violated point."""

    def __init__(self, compiled: CompiledPyomo, result: Result) -> None:
        self._pyomo_model = compiled.block
        self._compiled = compiled
        self._chosen = None
        self._optima = result.optima or [Optimum(result.x, result.objective, result.max_violation, converged=False)]

    def get_number_of_solutions(self) -> int:
        return len(self._optima)

    def get_solution_ids(self) -> list[int]:
        return list(range(len(self._optima)))

    def _set_solution_id(self, solution_id: Any) -> Any:
        if solution_id is not None and solution_id not in self.get_solution_ids():
            raise ValueError(f"there are {len(self._optima)} solutions, so none has the id {solution_id!r}")
        previous = self._chosen
        self._chosen = solution_id
        return previous

    @property
    def _optimum(self) -> Optimum:
        return self._optima[self._chosen or 0]

    def _by_variable(self, values: Any, wanted: Sequence[Any] | None, absent: Any) -> Any:
        found = ComponentMap(zip(self._compiled.variables, values.tolist()))
        return found if wanted is None else ComponentMap((v, found[v] if v in found else absent(v)) for v in wanted)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._by_variable(self._optimum.x, vars_to_load, lambda variable: variable.value)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        if self._optimum.multipliers is None:
            raise NoDualsError
        duals = dict(zip(self._compiled.constraints, self._optimum.multipliers.tolist()))
        return duals if cons_to_load is None else {row: duals.get(row, 0.0) for row in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if self._optimum.multipliers is None:
            raise NoReducedCostsError
        return self._by_variable(reduced_costs(self._compiled.problem, self._optimum), vars_to_load, lambda _: 0.0)

    def load_import_suffixes(self) -> None:
        if isinstance(block := self._pyomo_model, IBlock):  # which Pyomo's own collector refuses
            suffixes = {own.local_name: own for own in import_suffix_generator(block, descend_into=False)}
        else:
            suffixes = self._collect_and_clear_import_suffixes()
        load_suffixes(suffixes, self._compiled, self._optimum)


class Ccsolve(SolverBase):
    """`solver_options` are those that `ccsolve -=` lists. `results.extra_info.result` is ccsolve's own `Result`."""

    CONFIG = SolverConfig()
    CONFIG.declare("writer_config", ConfigDict(implicit=True, description="Options of Pyomo's NL writer."))
    CONFIG.declare("rel_gap", ConfigValue(description="Pyomo's name for the option gap."))

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, __version__.split(".")[:3]))

    def solve(self, model: Any, **keywords: Any) -> Any:
        config = self.config(value=keywords, preserve_implicit=True)
        results = Results()
        log = io.StringIO()
        results.timing_info.start_timestamp = datetime.datetime.now(datetime.UTC)
        if config.working_dir is not None:
            warnings.warn("working_dir is not used, since ccsolve writes no files here", stacklevel=2)
        timer = results.timing_info.timer = config.timer or HierarchicalTimer()
        timer.start("ccsolve")
        try:
            compiled = compile_pyomo(model, **config.writer_config.value())
            result = solve_with_log(compiled, options_of(config), [log, *config.tee])
        finally:
            timer.stop("ccsolve")
        if solved := is_solved(result):
            results.termination_condition = TerminationCondition.convergenceCriteriaSatisfied
        else:
            results.termination_condition = _UNSOLVED.get(result.status, TerminationCondition.iterationLimit)
        quality = SolutionStatus.feasible if result.feasible else SolutionStatus.infeasible
        results.solution_status = SolutionStatus.optimal if solved else quality
        results.incumbent_objective = result.objective if result.feasible else None
        results.objective_bound = None if math.isnan(result.bound) else result.bound
        results.solution_loader = _Loader(compiled, result)
        results.extra_info.result = result
        results.solver_name = "ccsolve"
        results.solver_version = self.version()
        results.solver_config = config
        results.solver_log = log.getvalue()
        results.timing_info.wall_time = result.seconds
        if config.raise_exception_on_nonoptimal_result and not solved:
            raise NoOptimalSolutionError(
                f"{result.message} Pass raise_exception_on_nonoptimal_result=False to get the point."
            )
        if config.load_solutions:
            results.solution_loader.load_solution()
        return results


class _Legacy(InProcessAsl, Ccsolve):
    def __init__(self, **keywords: Any) -> None:
        config = self.CONFIG({name: keywords.pop(name) for name in list(keywords) if name in self.CONFIG})
        super().__init__(config, **keywords)


SolverFactory.register("ccsolve", doc="ccsolve: multistart for nonconvex nonlinear programs")(Ccsolve, _Legacy)


def _solve_for_reduced_hessian(
    model: Any, independent_variables: Any, bound_tolerance: float = 1e-6, solver_options: Any = None, tee: bool = False
) -> tuple[Any, Any]:
    """Stand in for Pyomo's `inv_reduced_hessian_barrier`, which needs Ipopt's barrier and PyNumero's library."""
    results = LegacyFactory("ccsolve").solve(model, options=solver_options, tee=tee)
    if not check_optimal_termination(results):
        return results, None
    return results, inverse_reduced_hessian(model, independent_variables)


@contextlib.contextmanager
def in_place_of_ipopt() -> Iterator[None]:
    """Within the block, and in every thread, `pyomo.environ.SolverFactory("ipopt")` gives ccsolve.

    It is for tools that ask for Ipopt by name, such as `pyomo.contrib.parmest`. Their reduced Hessian is ccsolve's too.
    """
    from pyomo.contrib.interior_point import inverse_reduced_hessian as module

    solver = LegacyFactory.get_class("ipopt")
    doc = LegacyFactory.doc("ipopt")
    function = module.inv_reduced_hessian_barrier
    LegacyFactory.register("ipopt", doc)(LegacyFactory.get_class("ccsolve"))
    module.inv_reduced_hessian_barrier = _solve_for_reduced_hessian
    try:
        yield
    finally:
        LegacyFactory.register("ipopt", doc)(solver)
        module.inv_reduced_hessian_barrier = function
