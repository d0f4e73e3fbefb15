"""One door for every source of a model."""

import os
import sys
from typing import TYPE_CHECKING, Any

from cc_core.support.errors import ModelError
from ccsolve.model.model import Model, problem_of
from ccsolve.model.problem import Problem
from ccsolve.model.sources.nl_file import read_nl

if TYPE_CHECKING:
    from ccsolve.model.sources.pyomo import CompiledPyomo


def is_pyomo(source: object) -> bool:
    kinds = ("pyomo.core.base.block", "BlockData"), ("pyomo.core.kernel.block", "IBlock")
    return any(isinstance(source, getattr(sys.modules.get(module), name, ())) for module, name in kinds)


def translated_pyomo(source: Any) -> "CompiledPyomo | None":
    """Translate a Pyomo model, unless that has been done. Any other source gives None."""
    if is_pyomo(source):
        from ccsolve.model.sources.pyomo import compile_pyomo

        return compile_pyomo(source)
    kind = getattr(sys.modules.get("ccsolve.model.sources.pyomo"), "CompiledPyomo", ())
    return source if isinstance(source, kind) else None


def _is_casadi(source: object) -> bool:
    """Say whether it is an `Opti`, or a dict with CasADi's symbols as its x."""
    sample = source.get("x") if isinstance(source, dict) else source
    kinds = ("SX", "MX") if isinstance(source, dict) else ("Opti",)
    return any(isinstance(sample, getattr(sys.modules.get("casadi"), name, ())) for name in kinds)


def load(source: Any) -> Model:
    """Make a `Model` from the path or stub of a .nl file (compressed or not), a Pyomo or CasADi model, or a `Model`.

    Raises `ModelError`, naming the cause, for anything else and for what ccsolve does not support.
    """
    return source if isinstance(source, Model) else Model(load_problem(source))


def load_problem(source: Any) -> Problem:
    if isinstance(source, Model):
        return problem_of(source)
    if isinstance(source, Problem):
        return source
    if isinstance(source, str | bytes | os.PathLike):
        return read_nl(os.fsdecode(source))[0]
    if compiled := translated_pyomo(source):
        return compiled.problem
    if _is_casadi(source):
        from ccsolve.model.sources.casadi import load_casadi

        return load_casadi(source)
    raise ModelError(f"expected the path of a .nl file, a Pyomo model or a ccsolve.Model, not {type(source).__name__}")
