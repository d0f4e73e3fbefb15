"""Families of rows, and partitions with few shared variables and rows (Lee and Wah, sections 1 and 2)."""

from dataclasses import dataclass

import numpy as np

from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.linalg.matching import reachable, strong_components
from cc_core.support.types import Flags, Indices, Ints
from ccsolve.model.problem import Problem, row_numbers
from ccsolve.presolve.triangular import undirected_graph

SHARED = -1
_USEFUL_SHARE = 0.1  # of the variables and rows, at most, that parts may have in common
_LEAST_ROWS = 5  # in a part


@dataclass(frozen=True, eq=False)
class Structure:
    families: list[Indices]  # rows that repeat one pattern, the largest family first
    n_parts: int  # 1 if no useful partition was found
    row_part: Indices  # the part of each row; -1 for a coupling row
    variable_part: Indices  # the part of each variable; -1 for a shared one

    @property
    def shared_variables(self) -> Indices:
        return np.flatnonzero(self.variable_part == SHARED)

    @property
    def coupling_rows(self) -> Indices:
        return np.flatnonzero(self.row_part == SHARED)


def _groups(labels: Indices) -> list[Indices]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


def _families(problem: Problem) -> list[Indices]:
    """Group the rows by expression pattern, length and kind; and by indexed name, where rows have such names."""
    evaluator, (row_lower, row_upper) = problem.evaluator, problem.row_bounds
    keys = [np.diff(problem.pattern[0]), row_lower == row_upper, np.isinf(row_lower)]
    if isinstance(evaluator, TapeEvaluator):
        keys.append(evaluator.row_patterns())
    if problem.given_constraint_names:
        stems = [
            "".join(part.split("]")[-1] for part in name.split("[")) if "[" in name else ""
            for name in problem.constraint_names
        ]
        keys.append(np.unique(stems, return_inverse=True)[1])
    labels = np.zeros(problem.n_constraints, np.intp)
    for key in keys:
        labels = np.unique(
            labels * (problem.n_constraints + 1) + np.unique(key, return_inverse=True)[1], return_inverse=True
        )[1]
    return sorted(_groups(labels), key=lambda rows: (-len(rows), rows[0]))


def _outliers(counts: Indices) -> Flags:
    return counts > max(10, 6 * np.median(counts[counts > 0])) if counts.any() else np.zeros(len(counts), bool)


def _walk(graph: tuple[Ints, Ints], starts: Indices) -> Indices:
    """Return each node's turn in a breadth-first walk from all the starts at once."""
    order = reachable(*graph, np.sort(starts))
    turns = np.zeros(len(graph[0]) - 1, np.intp)
    turns[order] = np.arange(len(order))
    return turns


class RowOrder:
    """The rows laid out along a line so that neighbours share variables.

    Rows that are much longer than most couple the parts, and variables in many more rows than most are
    global. What is left falls into blocks, and each block is walked breadth first from one of its ends.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.families = _families(problem)
        indptr, columns = problem.pattern
        m, n = problem.n_constraints, problem.n_variables
        rows = row_numbers(indptr)
        self.is_long = _outliers(np.diff(indptr))
        self.is_global = _outliers(np.bincount(columns, minlength=n))
        local = (
            ~self.is_long[rows]
            & ~self.is_global[columns]
            & (problem.given_bounds.lower < problem.given_bounds.upper)[columns]
        )
        self.rows, self.columns = rows[local], columns[local]
        graph = undirected_graph(self.rows, m + self.columns, m + n)
        self.block = strong_components(*graph)[:m]  # numbered by their first rows
        turns = -np.arange(m)
        for _ in range(2):  # the last row that a walk reaches is an end of its block
            by_block = np.lexsort((-turns, self.block))
            turns = _walk(graph, by_block[np.diff(self.block[by_block], prepend=-1) > 0])[:m]
        if m > 1 and np.median(np.diff(turns)) < 0:  # follow the file, where it has a direction
            turns = -turns
        order = np.lexsort((turns, self.block))
        self.order = order[~self.is_long[order]]
        self.block_starts = np.flatnonzero(np.diff(self.block[self.order], prepend=-1))

    @property
    def has_small_blocks(self) -> bool:
        return bool(np.diff(np.r_[self.block_starts, len(self.order)]).max(initial=0) <= 0.1 * len(self.order))

    def partition(self, n_parts: int) -> Structure:
        """Cut the line into even stretches, between blocks where one is near."""
        problem = self.problem
        count = len(self.order)
        if n_parts < 2 or count < 2:
            return Structure(
                self.families, 1, np.zeros(problem.n_constraints, np.intp), np.zeros(problem.n_variables, np.intp)
            )
        n_parts = min(n_parts, count)
        cuts = np.arange(1, n_parts) * count // n_parts
        edges = np.r_[self.block_starts, count]
        after = np.searchsorted(edges, cuts)
        nearest = np.where(edges[after] - cuts <= cuts - edges[after - 1], edges[after], edges[after - 1])
        cuts = np.setdiff1d(np.where(abs(nearest - cuts) <= 0.5 * count / n_parts, nearest, cuts), [0, count])
        row_part = np.full(problem.n_constraints, SHARED)
        row_part[self.order] = np.searchsorted(cuts, np.arange(count), side="right")
        first, last = np.full(problem.n_variables, len(cuts) + 1), np.full(problem.n_variables, -1)
        np.minimum.at(first, self.columns, row_part[self.rows])
        np.maximum.at(last, self.columns, row_part[self.rows])
        variable_part = np.where(first == last, first, SHARED)
        loose = np.flatnonzero((last < 0) & ~self.is_global)  # in no local row: any part may have them
        variable_part[loose] = np.arange(len(loose)) * (len(cuts) + 1) // max(1, len(loose))
        return Structure(self.families, len(cuts) + 1, row_part, variable_part)

    def finest(self, most: int) -> Structure:
        """Return the partition into as many parts, up to `most`, as have little in common."""
        n_parts = min(most, len(self.order) // _LEAST_ROWS)
        while True:
            found = self.partition(n_parts)
            few_variables = len(found.shared_variables) <= _USEFUL_SHARE * self.problem.n_variables
            if found.n_parts == 1 or (
                few_variables and len(found.coupling_rows) <= _USEFUL_SHARE * self.problem.n_constraints
            ):
                return found
            n_parts //= 2
