"""Local solvers by name, and the default."""

from ccsolve.local.core import Barrier, GaussNewton
from ccsolve.local.ipopt import Ipopt, has_ipopt
from ccsolve.local.protocol import LocalSolver
from ccsolve.local.slsqp import Slsqp, suits_slsqp
from ccsolve.model.model import Model

SOLVERS = {"ipopt": Ipopt, "slsqp": Slsqp, "barrier": Barrier, "gauss-newton": GaussNewton}


def default_solver(model: Model) -> tuple[LocalSolver, str]:
    """Ipopt if it is there; else its stand-in, with a sentence that says so."""
    if has_ipopt():
        return Ipopt(), ""
    stand_in = (
        "SciPy's SLSQP" if suits_slsqp(model) else "ccsolve's own sparse solvers (the model is too large for SLSQP)"
    )
    return Slsqp(), f"cyipopt is not installed, so the local solves used {stand_in}."


def is_foreign(solver: object) -> bool:
    """Whether it is a user's own solver, or wraps one."""
    inner = getattr(solver, "_inner", None)
    return not type(solver).__module__.startswith("ccsolve.") or (inner is not None and is_foreign(inner))
