"""The over- and under-determined parts, with the likeliest culprits first."""

from dataclasses import dataclass, replace

import numpy as np

from cc_core.support.clock import Clock
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.diagnosis.subproblems import with_limit
from ccsolve.model.problem import Problem, sums_by
from ccsolve.presolve.submodel import variables_of
from ccsolve.presolve.triangular import Matching, Part

_MOST_RANKED = 500  # suspects; each costs a matching


@dataclass(frozen=True)
class Imbalance:
    part: Part
    suspects: Indices  # conditions to drop from an over-determined part; variables to fix in an under-determined one

    @property
    def excess(self) -> int:
        return abs(len(self.part.rows) - len(self.part.variables))


def free_variables(problem: Problem) -> Flags:
    return problem.bounds.lower < problem.bounds.upper


def _coupling(problem: Problem, k: int) -> float:
    """Return the sum of the squared sizes of the blocks, without condition k."""
    is_free = free_variables(problem)
    n = problem.n_variables
    if k < n:
        is_free[k] = True
    else:
        problem = replace(problem, given_row_bounds=with_limit(problem.row_bounds, k - n, -np.inf, np.inf))
    return float((np.diff(Matching(problem, is_free).blocks().starts).astype(float) ** 2).sum())


def _uses(matching: Matching, problem: Problem) -> Reals:
    """Count the equations that use each variable."""
    return sums_by(problem.pattern[1], matching.is_equation[problem.entry_rows].astype(float), matching.n)


def overdetermined(problem: Problem, matching: Matching, clock: Clock) -> Imbalance | None:
    """Describe the overdetermined part. Its suspects are fixed variables, and equations in one variable.

    A model is mostly meant to be solved unit by unit. So a suspect is likelier the one too many if dropping
    it leaves small blocks, and a physical constant, which ties many rows together, comes last.
    """
    part = matching.overdetermined()
    if not part.rows.size:
        return None
    used = variables_of(problem, part.rows)
    fixed = used[~matching.is_free[used]]
    fixing_rows = part.rows[np.diff(problem.pattern[0])[part.rows] == 1]
    suspects = np.r_[matching.n + fixing_rows, fixed[np.argsort(_uses(matching, problem)[fixed], kind="stable")]]
    coupling = np.full(len(suspects), np.inf)
    for place, k in enumerate(suspects[:_MOST_RANKED]):
        if not clock.remaining():
            break
        coupling[place] = _coupling(problem, k)
    return Imbalance(part, suspects[np.argsort(coupling, kind="stable")])


def underdetermined(problem: Problem, matching: Matching) -> Imbalance | None:
    """Describe the underdetermined part. A model with an objective is meant to have degrees of freedom, and has none.

    A forgotten input enters where the determined part ends, and few equations use it. So variables are ordered by
    the share of determined variables in their equations, and then by the number of those equations.
    """
    part = matching.underdetermined()
    if problem.has_objective or not part.variables.size:
        return None
    rows = matching.rows
    columns = matching.columns
    n = matching.n
    is_determined = ~np.isin(columns, part.variables)
    shares = sums_by(rows, is_determined.astype(float), matching.m) / np.bincount(rows, minlength=matching.m).clip(1)
    uses = _uses(matching, problem)
    share = np.where(uses > 0, sums_by(columns, shares[rows], n) / uses.clip(1), 1.0)
    return Imbalance(part, part.variables[np.lexsort((uses[part.variables], -share[part.variables]))])
