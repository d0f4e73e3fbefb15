"""Effort: seconds as estimated from operation counts.

A search that shared out measured time would not repeat. These estimates need only be right within a
small factor; the constants are from one 3 GHz core.
"""

from cc_core.linalg.symbolic import Symbolic
from ccsolve.local.protocol import Solution
from ccsolve.model.problem import Problem

OVERHEAD = 1.5e-4  # of a launch, in Python
UNCOUNTED = 0.02  # of a solve by a library that counts no operations


def of_launch(problem: Problem, solution: Solution, in_core: bool, is_repeatable: bool) -> float:
    """Use the estimate where it is good or the search must repeat, and else the measured time."""
    is_counted = in_core and problem.functions and not problem.calls
    return OVERHEAD + ((solution.effort or UNCOUNTED) if is_counted or is_repeatable else solution.seconds)


def of_evaluation(problem: Problem) -> float:
    if problem.functions is None:
        return 2e-5 * (2 + problem.n_variables)
    return 2e-7 + 3e-9 * (problem.functions.n_nodes + len(problem.evaluator.indices)) + 2e-6 * len(problem.calls)


def of_factorization(matrix: Symbolic) -> float:
    """Estimate it with the solves and vector work of an iteration."""
    return 1e-6 + 1.2e-7 * matrix.size + 1e-8 * matrix.n_entries + 4e-9 * matrix.n_stored + 8e-11 * matrix.flops
