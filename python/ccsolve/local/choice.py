"""Local solvers by name, and the default."""

from ccsolve.local.ipopt import IpoptSolver, has_ipopt
from ccsolve.local.newton import Barrier, GaussNewton
from ccsolve.local.protocol import Solver, Wrapper
from ccsolve.local.public import UserSolver
from ccsolve.local.slsqp import Slsqp, suits_slsqp
from ccsolve.model.problem import Problem

SOLVERS = {"ipopt": IpoptSolver, "slsqp": Slsqp, "barrier": Barrier, "gauss-newton": GaussNewton}


def default_solver(problem: Problem) -> tuple[Solver, str]:
    """Ipopt if it is there; else its stand-in, with a sentence that says so."""
    if has_ipopt():
        return IpoptSolver(), ""
    stand_in = (
        "SciPy's SLSQP" if suits_slsqp(problem) else "ccsolve's own sparse solvers (the model is too large for SLSQP)"
    )
    return Slsqp(), f"cyipopt is not installed, so the local solves used {stand_in}."


def is_foreign(solver: object) -> bool:
    """Whether it is a user's own solver, or wraps one."""
    return isinstance(solver, UserSolver) or (isinstance(solver, Wrapper) and is_foreign(solver.inner))
