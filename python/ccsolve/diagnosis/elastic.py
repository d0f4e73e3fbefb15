"""Linear programs on the rows' tangents: the elastic filter, and the least change of one condition."""

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.certify.accuracy import finite_or_zero
from ccsolve.diagnosis.subproblems import Subproblems, in_force
from ccsolve.presolve.scales import powers_of_two
from ccsolve.support.highs import Highs

_TRUST = 0.5  # of its size: how far a variable of a nonlinear row may move along the tangents
_NEGLIGIBLE = 1e-11  # a scaled multiplier this small is HiGHS's rounding of zero
_TIME_SHARE = 0.25  # of the time left, for one program
_MOST_NODES = 10_000  # of branch and bound, for one step


class Tangents:
    """The rows in force, linearised at x, in steps from x and in units in which each term is at most 1."""

    def __init__(self, subproblems: Subproblems, limits: Bounds, x: Reals) -> None:
        from scipy.sparse import diags_array

        problem = subproblems.problem
        n = subproblems.n
        jacobian = problem.jacobian(x)
        self.values = subproblems.values(x)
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


def _highs_for(subproblems: Subproblems) -> Highs:
    return Highs(Clock(_TIME_SHARE * subproblems.clock.remaining(), subproblems.clock))


def sensitivities(subproblems: Subproblems, limits: Bounds, x: Reals) -> Reals:
    """Return how much a relative change of each condition cuts the least violation of the rows' tangents at x.

    Every row is made elastic, and the stretch is minimised. The conditions with a multiplier are in conflict, so one
    solve does the work of all the rounds of Chinneck's elastic filter (2008). With no conflict, all are zero.
    """
    n = subproblems.n
    weights = np.zeros(len(limits.lower))
    if not subproblems.problem.n_constraints or not subproblems.clock.remaining():
        return weights
    from scipy.sparse import eye_array, hstack

    tangents = Tangents(subproblems, limits, x)
    rows = tangents.rows
    room = tangents.room.take(n + rows)
    worst = room.violation(np.zeros(len(rows))).max(initial=0)
    if not worst:
        return weights
    # Each row is its value within the limits, plus or minus a stretch. HiGHS's tolerances are absolute, hence `worst`.
    count = len(rows)
    identity = eye_array(count)
    lower = np.r_[tangents.steps.lower, room.lower, np.zeros(2 * count)]
    upper = np.r_[tangents.steps.upper, room.upper, np.full(2 * count, np.inf)]
    highs = _highs_for(subproblems)
    highs.load(
        np.r_[np.zeros(n + count), np.ones(2 * count)],
        hstack([tangents.jacobian[rows], -identity, identity, -identity], format="csr"),
        Bounds(np.zeros(count), np.zeros(count)),
        Bounds(lower / min(worst, 1.0), upper / min(worst, 1.0)),
    )
    if (found := highs.relax(highs.clock)) is not None and found[n + count :].sum() > 0:
        of_columns, of_rows = highs.duals()
        is_own_bound = np.where(of_columns[:n] > 0, *np.equal(tangents.steps, tangents.room.take(slice(n))))
        weights[:n] = abs(of_columns[:n]) * is_own_bound
        weights[n + rows] = abs(of_rows)
    return np.where(weights > _NEGLIGIBLE, weights, 0.0)


def step_towards(subproblems: Subproblems, limits: Bounds, x: Reals, k: int, goal: float) -> tuple[Reals, float] | None:
    """Return where the tangents at a feasible x bring condition k nearest to the goal, and its value there."""
    if not subproblems.problem.n_constraints or not subproblems.clock.remaining():
        return None
    from scipy.sparse import eye_array, vstack

    tangents = Tangents(subproblems, limits, x)
    n = subproblems.n
    own = vstack([eye_array(n), tangents.jacobian]).tocsr()[[k]]
    distance = (goal - tangents.values[k]) / tangents.sizes[k]
    room = tangents.room.take(n + tangents.rows)
    highs = _highs_for(subproblems)
    highs.load(
        -np.sign(distance) * own.toarray().ravel(),
        vstack([tangents.jacobian[tangents.rows], own], format="csr"),
        Bounds(np.r_[room.lower, min(distance, 0)], np.r_[room.upper, max(distance, 0)]),
        tangents.steps,
    )
    if (found := highs.solve(subproblems.problem.is_integer, _MOST_NODES)) is None:
        return None
    return x + found * tangents.sizes[:n], float(tangents.values[k] + (own @ found)[0] * tangents.sizes[k])
