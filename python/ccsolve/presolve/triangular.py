"""The block triangular form of a model's equations (Dulmage and Mendelsohn, 1958)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cc_core.linalg.matching import maximum_matching, reachable, strong_components
from cc_core.support.types import Flags, Indices, Ints
from ccsolve.model.problem import Problem


class Part(NamedTuple):
    rows: Indices
    variables: Indices


@dataclass(frozen=True, eq=False)
class Blocks:
    """Square systems, each of which uses only its own variables, those of earlier ones, and unmatched ones."""

    rows: Ints  # block after block
    variables: Ints  # each matched to the row in the same place
    starts: Ints  # block k has the places starts[k]:starts[k + 1]

    def __len__(self) -> int:
        return len(self.starts) - 1

    def part(self, k: int) -> Part:
        places = slice(self.starts[k], self.starts[k + 1])
        return Part(self.rows[places].astype(np.intp), self.variables[places].astype(np.intp))


def _graph(sources: Indices | Ints, targets: Indices | Ints, count: int) -> tuple[Ints, Ints]:
    """CSR arrays that keep each source's edges in the order given."""
    indptr = np.concatenate([[0], np.cumsum(np.bincount(sources, minlength=count))])
    return indptr.astype(np.int32), targets[np.argsort(sources, kind="stable")].astype(np.int32)


class Matching:
    """As many equations as possible, each paired with a free variable of its own."""

    def __init__(self, problem: Problem, is_free: Flags) -> None:
        self.n, self.m, self.is_free = problem.n_variables, problem.n_constraints, is_free
        self.is_equation = problem.row_bounds.lower == problem.row_bounds.upper
        rows, columns = problem.entry_rows, problem.pattern[1]
        kept = self.is_equation[rows] & is_free[columns]
        self.rows, self.columns = rows[kept], columns[kept]  # of the entries
        self.row_of = maximum_matching(*_graph(self.rows, self.columns, self.m), self.n)  # -1 for none
        self.variable_of = np.full(self.m, -1, np.int32)
        self.variable_of[self.row_of[self.row_of >= 0]] = np.flatnonzero(self.row_of >= 0)

    @property
    def spare_rows(self) -> Indices:
        return np.flatnonzero(self.is_equation & (self.variable_of < 0))

    @property
    def spare_variables(self) -> Indices:
        """One choice of the degrees of freedom."""
        return np.flatnonzero(self.is_free & (self.row_of < 0))

    def overdetermined(self) -> Part:
        """More equations than variables. Any one of these rows could be the one too many."""
        matched = self.row_of[self.columns] >= 0
        graph = _graph(self.rows[matched], self.row_of[self.columns[matched]], self.m)
        rows = np.sort(reachable(*graph, self.spare_rows)).astype(np.intp)
        return Part(rows, np.flatnonzero(np.isin(self.row_of, rows)))

    def underdetermined(self) -> Part:
        """More variables than equations. Any one of these variables could be the one to fix."""
        matched = self.variable_of[self.rows] >= 0
        graph = _graph(self.columns[matched], self.variable_of[self.rows[matched]], self.n)
        variables = np.sort(reachable(*graph, self.spare_variables)).astype(np.intp)
        return Part(np.flatnonzero(np.isin(self.variable_of, variables)), variables)

    def blocks(self) -> Blocks:
        """Of the matched rows and variables."""
        matched = (self.row_of[self.columns] >= 0) & (self.variable_of[self.rows] >= 0)
        component = strong_components(*_graph(self.variable_of[self.rows[matched]], self.columns[matched], self.n))
        variables = np.flatnonzero(self.row_of >= 0)
        variables = variables[np.argsort(component[variables], kind="stable")]
        starts = np.flatnonzero(np.diff(component[variables], prepend=-1, append=self.n))
        return Blocks(self.row_of[variables], variables.astype(np.int32), starts[: len(variables) + 1].astype(np.int32))
