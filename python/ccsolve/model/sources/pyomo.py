"""Pyomo models. Pyomo's own writer flattens one, in memory, and the core compiles that."""

import io
import threading
from dataclasses import dataclass
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.core import Objective
from pyomo.repn.plugins.nl_writer import NLWriter

from cc_core.support.errors import ModelError
from cc_core.support.types import Reals
from ccsolve.model.problem import Problem
from ccsolve.model.sources.nl_file import compile_file, parse
from ccsolve.model.sources.pyomo_disjunctions import PyomoDisjunctions
from ccsolve.model.sources.pyomo_functions import PyomoFunctions

_AS_WRITTEN = {"linear_presolve": False, "scale_model": False, "skip_trivial_constraints": False}
_writing = threading.RLock()  # a model is changed for that time


@dataclass(frozen=True)
class CompiledPyomo:
    problem: Problem
    variables: list[Any]  # Pyomo's, in the model's order
    constraints: list[Any]  # the extra rows of disjunctions follow these

    def write_back(self, x: Reals) -> None:
        for variable, value in zip(self.variables, x.tolist()):
            variable.set_value(value, skip_validation=True)


def compile_pyomo(block: Any) -> CompiledPyomo:
    """As the model stands now: later changes to parameters or fixings need a new `load`."""
    origin, text = f"Pyomo model {block.name!r}", io.StringIO()
    if hasattr(block, "parent_component") and not block.parent_component().is_constructed():  # not pyomo.kernel
        raise ModelError(f"{origin} is abstract: pass the result of its create_instance()")
    objectives = list(block.component_data_objects(Objective, active=True))
    if len(objectives) > 1:
        raise ModelError(f"{origin} has {len(objectives)} active objectives; deactivate all but one")
    extra = PyomoDisjunctions(block)
    try:
        with _writing, extra.as_rows():
            info = NLWriter().write(block, text, export_nonlinear_variables=extra.variables, **_AS_WRITTEN)
    except (PyomoException, ValueError, RuntimeError) as error:
        raise ModelError(f"{origin}: {error}") from error
    if not info.variables:
        raise ModelError(f"{origin} has no free variable in an active constraint or objective")
    variables, rows = list(info.variables), list(info.constraints)
    content = parse(text.getvalue().encode(), origin, PyomoFunctions(info.external_function_libraries))
    problem = compile_file(content, origin, [v.name for v in variables], [extra.name_of(row) for row in rows])
    if extra.names or extra.sets:
        problem, rows = extra.added_to(problem, variables, rows), [row for row in rows if id(row) not in extra.names]
    return CompiledPyomo(problem, variables, rows)
