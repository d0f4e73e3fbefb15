"""Larger models built on a compiled one."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.expression.extend import add_constant
from cc_core.expression.graph import Functions
from cc_core.expression.restrict import restrict
from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.model.problem import Problem, row_numbers


class Extension:
    """A copy of a model's functions, over more variables, to which rows and linear terms can be added."""

    def __init__(self, problem: Problem, n_extra: int, rows: Indices | None = None) -> None:
        assert problem.functions
        self.original = problem
        n = problem.n_variables
        self.kept = np.arange(problem.n_constraints) if rows is None else rows
        columns = np.arange(n, dtype=np.int32)
        functions = restrict(problem.functions, self.kept.astype(np.int32), columns, np.zeros(n), n_extra)
        roots, indptr, indices, coefficients = functions.arrays
        self.graph = functions.graph
        self.extra = np.arange(n, n + n_extra)
        self.roots = roots[:-1].tolist()
        self.objective = int(roots[-1])
        self.row_bounds = [problem.given_row_bounds.take(self.kept)]
        owners = row_numbers(indptr)
        self.entries = [(np.where(owners == len(self.kept), -1, owners), indices, coefficients)]

    def drop_objective(self) -> None:
        self.objective = add_constant(self.graph, 0.0)
        self.entries = [(rows[rows >= 0], columns[rows >= 0], own[rows >= 0]) for rows, columns, own in self.entries]

    def add_rows(self, bounds: Bounds, roots: list[int] | None = None) -> Indices:
        """Add rows and return their numbers. Without `roots` they are linear."""
        first = len(self.roots)
        count = len(bounds.lower)
        self.roots += [add_constant(self.graph, 0.0)] * count if roots is None else roots
        self.row_bounds.append(bounds)
        return np.arange(first, first + count)

    def add_terms(self, rows: Indices, variables: Any, coefficients: ArrayLike) -> None:
        self.entries.append((rows, variables, np.broadcast_to(np.asarray(coefficients, float), len(rows))))

    def compile(self, bounds: Bounds, is_integer: Flags | bool = False, **details: Any) -> Problem:
        """`bounds` are of all the variables, and `is_integer` of the extra ones."""
        original = self.original
        m = len(self.roots)
        rows, columns, coefficients = map(np.concatenate, zip(*self.entries))
        rows = rows % (m + 1)  # the objective is the last
        order = np.argsort(rows, kind="stable")
        indptr = np.r_[0, np.cumsum(np.bincount(rows, minlength=m + 1))]
        arrays = (np.array(own, np.int32) for own in ([*self.roots, self.objective], indptr, columns[order]))
        return Problem(
            TapeEvaluator(Functions(self.graph, *arrays, coefficients[order])),  # type: ignore[call-arg, arg-type]
            bounds,
            details.pop("row_bounds", None) or Bounds(*map(np.concatenate, zip(*self.row_bounds))),
            integrality=np.r_[original.is_integer, np.broadcast_to(is_integer, len(self.extra))],
            maximize=original.maximize,
            scaling_factors=self._scaling_factors(),
            **details,
        )

    def _scaling_factors(self) -> Reals | None:
        given, n = self.original.scaling_factors, self.original.n_variables
        if given is None:
            return None
        new_rows = np.zeros(len(self.roots) - len(self.kept))
        return np.r_[given[:n], np.zeros(len(self.extra)), given[n + self.kept], new_rows, given[-1]]
