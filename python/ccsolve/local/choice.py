"""Local solvers by name, and the default."""

from collections.abc import Callable

from ccsolve.local.ipopt import IpoptSolver, has_ipopt
from ccsolve.local.newton import Barrier, GaussNewton
from ccsolve.local.protocol import Solver, Wrapper
from ccsolve.local.public import UserSolver
from ccsolve.local.slsqp import Slsqp, suits_slsqp
from ccsolve.model.problem import Problem

PATIENT_BARRIER = Barrier(max_iterations=3000)  # for a start that matters, as many as Ipopt allows
SOLVERS: dict[str, Callable[[], Solver]] = {
    "ipopt": IpoptSolver,
    "slsqp": Slsqp,
    "barrier": lambda: PATIENT_BARRIER,
    "gauss-newton": GaussNewton,
}


def default_solver(problem: Problem) -> tuple[Solver, str]:
    """Return Ipopt if it is installed; else its stand-in, with a sentence that says so."""
    if has_ipopt():
        return IpoptSolver(), ""
    stand_in = (
        "SciPy's SLSQP" if suits_slsqp(problem) else "ccsolve's own sparse solvers (the model is too large for SLSQP)"
    )
    return Slsqp(), f"cyipopt is not installed, so the local solves used {stand_in}."


def solver_to_refine(problem: Problem) -> Solver:
    """Return the solver for a start that is nearly optimal, in the units of that point."""
    if problem.has_hessian:
        return Barrier(mu=1e-5, push=1e-5, is_adaptive=False, max_iterations=100)
    if suits_slsqp(problem) or not has_ipopt():
        return Slsqp(max_iterations=100)
    return IpoptSolver(options={"max_iter": 100}, reports_failure=False)


def is_foreign(solver: object) -> bool:
    """Say whether it is a user's own solver, or wraps one."""
    return isinstance(solver, UserSolver) or (isinstance(solver, Wrapper) and is_foreign(solver.inner))
