"""The Hessian at a point, with its long sums in a border, as the barrier method's matrix takes it."""

import numpy as np

from cc_core.support.types import Flags, Reals
from ccsolve.model.problem import Problem, row_numbers, sums_by


class BorderedHessian:
    """The sum of the functions' Hessians with these weights, over variables that are divided by their `units`."""

    def __init__(self, problem: Problem, x: Reals, weights: Reals, units: Reals) -> None:
        evaluator = problem.evaluator.bordered()
        indptr, self.columns = evaluator.hessian_pattern()
        self.rows = row_numbers(indptr)
        self.n = problem.n_variables
        self.n_border = problem.n_border
        entries = evaluator.hessian(x, weights)
        units = np.append(units, np.ones(2 * self.n_border))
        self.entries = np.where(np.isfinite(entries), entries, 0.0) * units[self.rows] * units[self.columns]

    def entries_among(self, is_kept: Flags) -> Reals:
        """Return the entries, with zeros in the rows and columns of the other variables."""
        is_kept = np.append(is_kept, np.ones(2 * self.n_border, bool))
        return self.entries * (is_kept[self.rows] & is_kept[self.columns])

    def _absolute_times(self, vector: Reals) -> Reals:
        sizes = abs(self.entries)
        mirrored = sizes * (self.rows != self.columns) * vector[self.rows]
        return sums_by(self.rows, sizes * vector[self.columns], len(vector)) + sums_by(
            self.columns, mirrored, len(vector)
        )

    def row_sizes(self) -> Reals:
        """Return each variable's sum of absolute second derivatives, or with a border an upper bound on it."""
        n, count = self.n, self.n_border
        product = self._absolute_times(np.append(np.ones(n), np.zeros(2 * count)))
        if count:  # carry the variables' moves to the sums, and the sums' slopes back to the variables
            moves = product[n + count :]
            slopes = self._absolute_times(np.r_[np.ones(n), moves, np.zeros(count)])[n : n + count]
            product = self._absolute_times(np.r_[np.ones(n), moves, slopes])
        return product[:n]
