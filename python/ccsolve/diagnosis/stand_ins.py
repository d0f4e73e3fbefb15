"""Disjunctions as rows, so that a diagnosis can name and drop them like any other condition."""

import numpy as np

from cc_core.support.bounds import Bounds
from ccsolve.model.problem import Problem
from ccsolve.presolve.extension import Extension


def with_stand_ins(problem: Problem) -> Problem:
    """Return the same model, with a last row for each disjunction that has its name and uses its variables.

    The row is zero everywhere, and `Subproblems.values` puts the violation in its place. A pair takes a degree of
    freedom, so its row is an equation, unless its variable is free and the pair's own row is one already.
    """
    if not (disjunctions := problem.disjunctions):
        return problem
    extension, n, (indptr, indices) = Extension(problem, 0), problem.n_variables, problem.pattern
    is_equation = disjunctions.any_rule(disjunctions.has_rival)
    rows = extension.add_rows(Bounds(np.where(is_equation, 0.0, -np.inf), np.zeros(len(disjunctions))))
    owners, values = np.unique([disjunctions.owners, disjunctions.values], axis=1)
    used = [[k] if k < n else indices[indptr[k - n] : indptr[k - n + 1]] for k in values.tolist()]
    extension.add_terms(np.repeat(rows[owners], [len(own) for own in used]), np.concatenate(used), 0.0)
    return extension.compile(
        problem.given_bounds,
        start=problem.start,
        disjunctions=disjunctions,
        given_variable_names=problem.variable_names,
        given_constraint_names=problem.requirement_names,
    )
