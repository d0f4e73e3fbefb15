"""The one translation of a Pyomo model: Pyomo's own writer flattens it, in memory, and the core compiles that.

Every entry point calls `compile_pyomo`. Components that the writer does not know are translated by
`pyomo_disjunctions`, and `pyomo_check` holds an answer against the components as the user wrote them.
"""

import io
import threading
import warnings
from dataclasses import dataclass
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.core import Objective
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.repn.ampl import _before_child_handlers
from pyomo.repn.plugins.nl_writer import NLWriter

from cc_core.support.errors import ModelError
from cc_core.support.types import Reals
from ccsolve.model.problem import Problem
from ccsolve.model.sources.nl_file import compile_file, parse
from ccsolve.model.sources.pyomo_check import Breach, find_breaches
from ccsolve.model.sources.pyomo_disjunctions import PyomoDisjunctions
from ccsolve.model.sources.pyomo_functions import PyomoFunctions

_AS_WRITTEN = {"linear_presolve": False, "scale_model": False, "skip_trivial_constraints": False}
_writing = threading.RLock()  # a model has extra rows while it is written

# The writer chooses how to treat a class of node from the first one that it meets. If that is a comparison of Params,
# it fails, and from then on takes every comparison for a constant, even one of variables.
for _comparison in EqualityExpression, InequalityExpression, RangedExpression:
    _before_child_handlers[_comparison] = _before_child_handlers._before_general_expression


@dataclass(frozen=True)
class CompiledPyomo:
    """A compiled problem, with the Pyomo components that its variables and rows stand for."""

    problem: Problem
    block: Any
    variables: list[Any]  # in the problem's order
    constraints: list[Any]  # the extra rows of disjunctions follow these
    scratch: Any = None  # the block that owns any extra variables, which Pyomo refers to only weakly

    def write_back(self, x: Reals) -> None:
        for variable, value in zip(self.variables, x.tolist()):
            variable.set_value(value, skip_validation=True)

    def breaches(self, x: Reals, objective: float, tolerance: float) -> list[Breach]:
        """List the block's own components that contradict an answer, the worst first."""
        with _writing:
            return find_breaches(self.block, self.variables, x, objective, tolerance)


def compile_pyomo(block: Any, **writer_options: Any) -> CompiledPyomo:
    """Compile the model as it stands now. Later changes to parameters or fixings need a new compilation."""
    origin = f"Pyomo model {block.name!r}"
    text = io.StringIO()
    if hasattr(block, "parent_component") and not block.parent_component().is_constructed():  # not pyomo.kernel
        raise ModelError(f"{origin} is abstract: pass the result of its create_instance()")
    objectives = list(block.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        raise ModelError(f"{origin} has {len(objectives)} active objectives; deactivate all but one")
    if unused := [name for name in _AS_WRITTEN if writer_options.get(name)]:
        warnings.warn(f"ccsolve presolves and scales by itself, and does not use {', '.join(unused)}", stacklevel=3)
    extra = PyomoDisjunctions(block)
    try:
        with _writing, extra.as_rows():
            exported = [*extra.variables, *(writer_options.get("export_nonlinear_variables") or ())]
            options = writer_options | _AS_WRITTEN | {"export_nonlinear_variables": exported}
            info = NLWriter().write(block, text, **options | {"symbolic_solver_labels": False})
    except (PyomoException, ValueError, RuntimeError) as error:
        raise ModelError(f"{origin}: {error}") from error
    if not info.variables:
        raise ModelError(f"{origin} has no free variable in an active constraint or objective")
    variables = list(info.variables)
    rows = list(info.constraints)
    content = parse(text.getvalue().encode(), origin, PyomoFunctions(info.external_function_libraries))
    problem = compile_file(content, origin, [v.name for v in variables], [extra.name_of(row) for row in rows])
    if extra.names or extra.sets:
        problem = extra.added_to(problem, variables, rows)
        rows = [row for row in rows if id(row) not in extra.names]
    return CompiledPyomo(problem, block, variables, rows, extra.scratch)
