"""Linear programs on the rows' tangents: the elastic filter, and the least change of one condition."""

from typing import Any

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.certify.accuracy import finite_or_zero
from ccsolve.diagnosis.subproblems import Subproblems, in_force
from ccsolve.presolve.c_stdout import muted_c_output
from ccsolve.presolve.linear import solve_linear
from ccsolve.presolve.scales import powers_of_two

_TRUST = 0.5  # of its size: how far a variable of a nonlinear row may move along the tangents
_NEGLIGIBLE = 1e-11  # a scaled multiplier this small is HiGHS's rounding of zero


class Tangents:
    """The rows in force, linearised at x, in steps from x and in units in which each term is at most 1."""

    def __init__(self, subproblems: Subproblems, limits: Bounds, x: Reals) -> None:
        from scipy.sparse import diags_array

        problem, n = subproblems.problem, subproblems.n
        jacobian, self.values = problem.jacobian(x), subproblems.values(x)
        jacobian.data = finite_or_zero(jacobian.data)
        units = np.where(problem.is_integer, 1.0, subproblems.units(x))
        jacobian = jacobian @ diags_array(units)
        self.sizes = np.r_[units, powers_of_two(abs(jacobian).max(axis=1).toarray().ravel())]
        self.jacobian = (diags_array(1 / self.sizes[n:]) @ jacobian).tocsr()
        self.rows = np.flatnonzero((in_force(limits) & np.isfinite(self.values))[n:])
        self.room = Bounds(*((side - self.values) / self.sizes for side in limits))
        reach = np.full(n, np.inf)
        reach[problem.pattern[1][(problem.degrees[:-1] > 1)[problem.entry_rows]]] = _TRUST
        reach[problem.is_integer] = np.inf
        self.steps = Bounds(np.maximum(self.room.lower[:n], -reach), np.minimum(self.room.upper[:n], reach))


def sensitivities(subproblems: Subproblems, limits: Bounds, x: Reals) -> Reals:
    """How much a relative change of each condition would cut the least violation of the rows' tangents at x.

    Every row is made elastic, and the stretch is minimised. The conditions with a multiplier are in conflict, so one
    solve does the work of all the rounds of Chinneck's elastic filter (2008). Zeros if the tangents have no conflict.
    """
    n, weights = subproblems.n, np.zeros(len(limits.lower))
    if not subproblems.problem.n_constraints or not subproblems.clock.remaining():
        return weights
    from scipy.optimize import linprog
    from scipy.sparse import eye_array, hstack

    tangents = Tangents(subproblems, limits, x)
    rows, room = tangents.rows, tangents.room.take(n + tangents.rows)
    worst = room.violation(np.zeros(len(rows))).max(initial=0)
    if not worst:
        return weights
    # Each row is its value within the limits, plus or minus a stretch. HiGHS's tolerances are absolute, hence `worst`.
    identity, count = eye_array(len(rows)), len(rows)
    lower = np.r_[tangents.steps.lower, room.lower, np.zeros(2 * count)]
    upper = np.r_[tangents.steps.upper, room.upper, np.full(2 * count, np.inf)]
    with muted_c_output():
        found: Any = linprog(
            np.r_[np.zeros(n + count), np.ones(2 * count)],
            A_eq=hstack([tangents.jacobian[rows], -identity, identity, -identity]),
            b_eq=np.zeros(count),
            bounds=np.column_stack([lower, upper]) / min(worst, 1.0),
            options={"time_limit": max(subproblems.clock.remaining() / 4, 1e-3)},
        )
    if found.status == 0 and found.fun > 0:
        at_lower = found.lower.marginals[:n] * (tangents.steps.lower == tangents.room.lower[:n])
        at_upper = found.upper.marginals[:n] * (tangents.steps.upper == tangents.room.upper[:n])
        weights[:n], weights[n + rows] = abs(at_lower + at_upper), abs(found.eqlin.marginals)
    return np.where(weights > _NEGLIGIBLE, weights, 0.0)


def step_towards(subproblems: Subproblems, limits: Bounds, x: Reals, k: int, goal: float) -> tuple[Reals, float] | None:
    """The point at which the tangents bring condition k nearest to the goal, and its value there. x holds."""
    if not subproblems.problem.n_constraints or not subproblems.clock.remaining():
        return None
    from scipy.sparse import eye_array, vstack

    tangents, n = Tangents(subproblems, limits, x), subproblems.n
    own = vstack([eye_array(n), tangents.jacobian]).tocsr()[[k]]
    distance = (goal - tangents.values[k]) / tangents.sizes[k]
    room = tangents.room.take(n + tangents.rows)
    found = solve_linear(
        -np.sign(distance) * own.toarray().ravel(),
        vstack([tangents.jacobian[tangents.rows], own]),
        Bounds(np.r_[room.lower, min(distance, 0)], np.r_[room.upper, max(distance, 0)]),
        tangents.steps,
        subproblems.problem.is_integer,
        subproblems.clock.remaining() / 4,
    )
    if found.status != 0:
        return None
    return x + found.x * tangents.sizes[:n], float(tangents.values[k] + (own @ found.x)[0] * tangents.sizes[k])
