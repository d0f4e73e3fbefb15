"""A model as polynomials of degree two in its integers alone, where rows define all its other variables."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cc_core.integer.annealing import Annealer
from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.model.problem import Problem, row_numbers, sums_by

_MOST_WORK = 2e7  # entries visited in reading the products, or made by substituting


class Monomials(NamedTuple):
    """Each owner is the sum of its coefficients times x[first] times x[second]. An index of n stands for 1."""

    owners: Indices
    first: Indices
    second: Indices
    coefficients: Reals

    def take(self, which: Indices | Flags) -> "Monomials":
        return Monomials(*(part[which] for part in self))  # type: ignore[arg-type]

    def values(self, x: Reals, count: int) -> Reals:
        padded = np.r_[x, 1.0]
        return sums_by(self.owners, self.coefficients * padded[self.first] * padded[self.second], count)


def _joined(parts: list[Monomials]) -> Monomials:
    return Monomials(*map(np.concatenate, zip(*parts)))


def _monomials(problem: Problem) -> Monomials | None:
    """Return the monomials of the rows and, last, of the objective as a cost."""
    evaluator = problem.evaluator
    n = problem.n_variables
    m = problem.n_constraints
    zeros = np.zeros(problem.n_variables)
    indptr, columns = evaluator.hessian_pattern()
    rows = row_numbers(indptr)
    curved = np.flatnonzero(problem.degrees > 1)
    if len(curved) * (len(columns) + len(evaluator.indices)) > _MOST_WORK:
        return None
    slopes = np.r_[evaluator.jacobian(zeros), evaluator.gradient(zeros)[evaluator.indices[evaluator.indptr[m] :]]]
    parts = [
        Monomials(np.arange(m + 1), np.full(m + 1, n), np.full(m + 1, n), evaluator.values(zeros[None])[0]),
        Monomials(row_numbers(evaluator.indptr), evaluator.indices.astype(np.intp), np.full(len(slopes), n), slopes),
    ]
    for i in curved:
        entries = evaluator.hessian(zeros, (np.arange(m + 1) == i).astype(float)) * np.where(rows == columns, 0.5, 1)
        parts.append(Monomials(np.full(len(rows), i), columns.astype(np.intp), rows, entries).take(entries != 0))
    whole = _joined(parts)
    whole.coefficients[whole.owners == m] *= problem.sense
    return whole.take(whole.coefficients != 0) if np.isfinite(whole.coefficients).all() else None


def _fixings(problem: Problem) -> Monomials:
    """Express each variable, and 1, as itself, but a continuous variable that is fixed as its value."""
    n, (lower, upper) = problem.n_variables, problem.bounds
    is_fixed = np.r_[~problem.is_integer & (lower == upper), False]
    own = np.arange(n + 1)
    return Monomials(own, np.where(is_fixed, n, own), np.full(n + 1, n), np.where(is_fixed, np.r_[lower, 1.0], 1.0))


def _definitions(problem: Problem, terms: Monomials) -> tuple[Monomials, Indices, Indices] | None:
    """Express every variable, and 1, in the integers. Return too the variables that rows define, and those rows.

    A row defines its only continuous variable if it is an equation, or if just it and the objective use that.
    """
    n, m, (lower, upper), (row_lower, row_upper) = (
        problem.n_variables,
        problem.n_constraints,
        problem.bounds,
        problem.row_bounds,
    )
    is_open = np.r_[~problem.is_integer & (lower < upper), False]
    uses = terms.take((terms.owners < m) & (is_open[terms.first] | is_open[terms.second]))
    n_uses = np.bincount(np.r_[uses.first, uses.second], minlength=n + 1)
    lone = uses.take((np.bincount(uses.owners, minlength=m)[uses.owners] == 1) & (uses.second == n))
    is_equation = row_lower[lone.owners] == row_upper[lone.owners]
    lone = lone.take(is_equation | ((n_uses[lone.first] == 1) & np.isinf(row_upper - row_lower)[lone.owners]))
    lone = lone.take(np.unique(lone.first, return_index=True)[1])
    targets = np.where(row_upper < np.inf, row_upper, row_lower)[lone.owners]
    if len(lone.first) < is_open.sum() or not np.isfinite(targets).all():
        return None
    place = np.full(m + 1, -1)
    place[lone.owners] = np.arange(len(lone.owners))
    rest = terms.take((place[terms.owners] >= 0) & ~is_open[terms.first])
    k = place[rest.owners]
    parts = [
        Monomials(lone.first[k], rest.first, rest.second, -rest.coefficients / lone.coefficients[k]),
        Monomials(lone.first, lone.second, lone.second, targets / lone.coefficients),
        _fixings(problem).take(~is_open),
    ]
    return _joined(parts), lone.first, lone.owners


def _substituted(terms: Monomials, definitions: Monomials, n: int) -> Monomials | None:
    """Substitute the definitions. Return None if the result is of a higher degree, or too large."""
    known = definitions.take(np.argsort(definitions.owners, kind="stable"))
    counts = np.bincount(known.owners, minlength=n + 1)
    starts = np.cumsum(counts) - counts
    sizes = counts[terms.first] * counts[terms.second]
    if sizes.sum() > _MOST_WORK:
        return None
    terms = terms.take(np.repeat(np.arange(len(sizes)), sizes))
    i, j = np.divmod(np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes), counts[terms.second])
    a, b = known.take(starts[terms.first] + i), known.take(starts[terms.second] + j)
    factors = np.sort([a.first, a.second, b.first, b.second], axis=0)
    product = Monomials(terms.owners, factors[0], factors[1], terms.coefficients * a.coefficients * b.coefficients)
    return product.take(product.coefficients != 0) if (factors[2] == n).all() else None


@dataclass(frozen=True, eq=False)
class QuadraticForm:
    terms: Monomials
    definitions: Monomials
    row_bounds: Bounds

    def annealer(self, problem: Problem, bounds: Bounds) -> Annealer:
        """Over the integers, without the linear rows that their bounds imply."""
        terms, n, m, (row_lower, row_upper) = (
            self.terms,
            problem.n_variables,
            len(self.row_bounds.lower),
            self.row_bounds,
        )
        ends = terms.coefficients * np.array([np.r_[side, 1.0][terms.first] for side in bounds])
        least = sums_by(terms.owners, np.where(terms.second < n, -np.inf, ends.min(axis=0)), m + 1)[:m]
        most = sums_by(terms.owners, np.where(terms.second < n, np.inf, ends.max(axis=0)), m + 1)[:m]
        is_kept = np.r_[(least < row_lower) | (most > row_upper), True]
        terms = terms.take(is_kept[terms.owners])
        sizes = np.zeros(m + 1)
        np.maximum.at(sizes, terms.owners, abs(terms.coefficients) * (terms.first < n))
        sizes[sizes == 0] = 1.0
        owners = (np.cumsum(is_kept) - 1)[terms.owners]
        coefficients = terms.coefficients / sizes[terms.owners]
        is_constant = terms.first == n
        is_product = terms.second < n
        count = int(is_kept.sum())
        keys = np.r_[(owners * n + terms.first)[~is_constant], (owners * n + terms.second)[is_product]]
        keys, entries = np.unique(keys, return_inverse=True)
        first, second = np.split(entries.astype(np.int32), [np.count_nonzero(~is_constant)])
        is_linear = ~is_product[~is_constant]
        matrix = (
            sums_by(first[is_linear], coefficients[~is_constant][is_linear], len(keys)),
            (np.cumsum(problem.is_integer) - 1)[keys % n].astype(np.int32),
            np.searchsorted(keys // n, np.arange(count + 1)).astype(np.int32),
        )
        return Annealer(
            matrix,
            sums_by(owners[is_constant], coefficients[is_constant], count),
            (first[~is_linear], second, coefficients[is_product]),
            bounds.take(problem.is_integer),
            Bounds(row_lower / sizes[:m], row_upper / sizes[:m]).take(is_kept[:m]),
        )


def quadratic_form(problem: Problem) -> QuadraticForm | None:
    """Return the model as a quadratic in its integers, if it is one.

    A row that defined a variable becomes its bounds.
    """
    n = problem.n_variables
    m = problem.n_constraints
    is_open = problem.bounds.lower < problem.bounds.upper
    if (
        problem.degrees.max() > 2
        or np.count_nonzero(is_open & ~problem.is_integer) > m
        or not problem.has_plain_hessian
    ):
        return None
    terms = _monomials(problem)
    if (terms := terms and _substituted(terms, _fixings(problem), n)) is None or (
        found := _definitions(problem, terms)
    ) is None:
        return None
    definitions, variables, rows = found
    lower, upper = (side.copy() for side in problem.row_bounds)
    is_equation = lower[rows] == upper[rows]
    lower[rows] = np.where(is_equation, problem.bounds.lower[variables], -np.inf)
    upper[rows] = np.where(is_equation, problem.bounds.upper[variables], np.inf)
    own = Monomials(rows, variables, np.full(len(rows), n), np.ones(len(rows)))
    terms = _joined([terms.take(~np.isin(terms.owners, rows)), own])
    if (terms := _substituted(terms, definitions, n)) is None:
        return None
    return QuadraticForm(terms, definitions, Bounds(lower, upper))
