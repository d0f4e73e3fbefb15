"""The block triangular form of a model's equations (Dulmage and Mendelsohn, 1958)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cc_core.linalg.matching import maximum_matching, reachable, strong_components
from cc_core.support.types import Flags, Indices, Ints
from ccsolve.model.problem import Problem, row_numbers


class Part(NamedTuple):
    rows: Indices
    variables: Indices


@dataclass(frozen=True, eq=False)
class Blocks:
    """Square systems, each of which uses only its own variables, those of earlier ones, and unmatched ones."""

    rows: Ints  # block after block
    variables: Ints  # each matched to the row in the same position
    starts: Ints  # block k has the positions starts[k]:starts[k + 1]

    def __len__(self) -> int:
        return len(self.starts) - 1

    def part(self, k: int) -> Part:
        positions = slice(self.starts[k], self.starts[k + 1])
        return Part(self.rows[positions].astype(np.intp), self.variables[positions].astype(np.intp))

    def upstream(self, problem: Problem, k: int) -> Indices:
        """Return the blocks that block k depends on, in order."""
        of_row = np.full(problem.n_constraints, -1)
        of_variable = np.full(problem.n_variables, -1)
        of_row[self.rows] = of_variable[self.variables] = row_numbers(self.starts)
        users = of_row[problem.entry_rows]
        used = of_variable[problem.pattern[1]]
        kept = (users >= 0) & (used >= 0)
        return np.sort(reachable(*_graph(users[kept], used[kept], len(self)), np.array([k])))[:-1].astype(np.intp)


def _graph(sources: Indices | Ints, targets: Indices | Ints, count: int) -> tuple[Ints, Ints]:
    """Return CSR arrays that keep each source's edges in the order given."""
    indptr = np.concatenate([[0], np.cumsum(np.bincount(sources, minlength=count))])
    return indptr.astype(np.int32), targets[np.argsort(sources, kind="stable")].astype(np.int32)


def undirected_graph(first: Indices | Ints, second: Indices | Ints, count: int) -> tuple[Ints, Ints]:
    """Return CSR arrays with each edge both ways. The strong components of that graph are the connected ones."""
    return _graph(np.r_[first, second], np.r_[second, first], count)


def triangular_order(rows: Indices, columns: Ints, row_of: Ints, m: int) -> Blocks:
    """Find the blocks from a pattern's entries, and the row that is matched to each variable, or -1."""
    n = len(row_of)
    variables = np.flatnonzero(row_of >= 0)
    variable_of = np.full(m, -1)
    variable_of[row_of[variables]] = variables
    matched = (row_of[columns] >= 0) & (variable_of[rows] >= 0)
    component = strong_components(*_graph(variable_of[rows[matched]], columns[matched], n))
    variables = variables[np.argsort(component[variables], kind="stable")]
    starts = np.flatnonzero(np.diff(component[variables], prepend=-1, append=n))
    return Blocks(row_of[variables], variables.astype(np.int32), starts[: len(variables) + 1].astype(np.int32))


class Matching:
    """As many equations as possible, each paired with a free variable of its own.

    If `priority` lists the variables, the spare ones tend to be from its end.
    """

    def __init__(self, problem: Problem, is_free: Flags, priority: Indices | None = None) -> None:
        self.n, self.m = problem.n_variables, problem.n_constraints
        self.is_free = is_free
        self.is_equation = problem.row_bounds.lower == problem.row_bounds.upper
        rows, columns = problem.entry_rows, problem.pattern[1]
        kept = self.is_equation[rows] & is_free[columns]
        self.rows, self.columns = rows[kept], columns[kept]  # of the entries
        if priority is None:
            self.row_of = maximum_matching(*_graph(self.rows, self.columns, self.m), self.n)  # -1 for none
        else:
            ranks = maximum_matching(*_graph(np.argsort(priority)[self.columns], self.rows, self.n), self.m)
            self.row_of = np.full(self.n, -1, np.int32)
            self.row_of[priority[ranks[ranks >= 0]]] = np.flatnonzero(ranks >= 0)
        self.variable_of = np.full(self.m, -1, np.int32)
        self.variable_of[self.row_of[self.row_of >= 0]] = np.flatnonzero(self.row_of >= 0)

    @property
    def spare_rows(self) -> Indices:
        return np.flatnonzero(self.is_equation & (self.variable_of < 0))

    @property
    def spare_variables(self) -> Indices:
        """Return one choice of the degrees of freedom."""
        return np.flatnonzero(self.is_free & (self.row_of < 0))

    def overdetermined(self) -> Part:
        """Return the part with more equations than variables. Any one of its rows could be the one too many."""
        matched = self.row_of[self.columns] >= 0
        graph = _graph(self.rows[matched], self.row_of[self.columns[matched]], self.m)
        rows = np.sort(reachable(*graph, self.spare_rows)).astype(np.intp)
        return Part(rows, np.flatnonzero(np.isin(self.row_of, rows)))

    def underdetermined(self) -> Part:
        """Return the part with more variables than equations. Any one of its variables could be the one to fix."""
        matched = self.variable_of[self.rows] >= 0
        graph = _graph(self.columns[matched], self.variable_of[self.rows[matched]], self.n)
        variables = np.sort(reachable(*graph, self.spare_variables)).astype(np.intp)
        return Part(np.flatnonzero(np.isin(self.variable_of, variables)), variables)

    def blocks(self) -> Blocks:
        """Return the triangular order of the matched rows and variables."""
        return triangular_order(self.rows, self.columns, self.row_of, self.m)
