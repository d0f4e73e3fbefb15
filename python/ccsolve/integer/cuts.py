"""Linear inequalities `a @ columns <= b` that tie the columns of a factored model to their terms."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Indices, Reals
from ccsolve.integer.factored import Factored, slopes_of
from ccsolve.model.problem import Problem
from ccsolve.presolve.scales import scaling_of
from ccsolve.starts.box import launch_box

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_STEEPEST = 1e8  # in units; HiGHS cannot work with more
_N_FIRST, _FEWEST, _MOST = 3000, 3, 30  # first tangents in all; and for each term
_WORTH_A_CUT = 2e-4  # by which the cuts so far miss a term, over its size
_LEAST_SHARE = 1e-4  # of a switch, for a perspective


class Cuts(NamedTuple):
    matrix: csr_array
    limits: Reals

    @property
    def bounds(self) -> Bounds:
        return Bounds(np.full(len(self.limits), -np.inf), self.limits)


def joined(parts: list[Cuts]) -> Cuts:
    from scipy.sparse import vstack

    return Cuts(vstack([part.matrix for part in parts], format="csr"), np.concatenate([part.limits for part in parts]))


def _rows(width: int, limits: Reals, *entries: tuple[Indices, Reals | float]) -> Cuts:
    """Make rows with one entry from each pair of columns and coefficients. Those that are not finite are left out."""
    from scipy.sparse import csr_array

    data = np.array([np.broadcast_to(coefficients, len(limits)) for _, coefficients in entries]).T
    kept = np.isfinite(limits + data.sum(axis=1))
    columns = np.array([own for own, _ in entries]).T[kept].ravel()
    rows = np.repeat(np.arange(kept.sum()), len(entries))
    matrix = csr_array((data[kept].ravel(), (rows, columns)), shape=(kept.sum(), width))
    return Cuts(matrix, limits[kept])


def envelopes(factored: Factored, ranges: Bounds) -> Cuts:
    """McCormick's inequalities for products, and secants for terms of one variable: concave, or of a binary."""
    (lower, upper), n, width, parts = ranges, factored.n, len(ranges.lower), []
    first, second = factored.factors.T
    is_switched = (first >= 0) & (factored.switch[np.r_[np.arange(n), factored.argument][second]] == first)
    at_lower = factored.columns_at(lower[:n])
    at_upper = factored.columns_at(upper[:n])
    off = factored.columns_at(factored.box.lower)
    for side, sign in enumerate((1.0, -1.0)):
        k = np.flatnonzero((first >= 0) & factored.is_needed[side] & ~is_switched)
        u = first[k]
        v = second[k]
        for p, q in (
            ((lower[u], lower[v]), (upper[u], upper[v])) if sign > 0 else ((lower[u], upper[v]), (upper[u], lower[v]))
        ):
            parts.append(_rows(width, sign * p * q, (n + k, -sign), (u, sign * q), (v, sign * p)))
        k = np.flatnonzero(is_switched & factored.is_needed[side])  # the factor is constant while the switch is off
        u = first[k]
        v = second[k]
        parts.append(_rows(width, sign * off[v], (n + k, -sign), (u, sign * off[v]), (v, sign)))
        k = np.flatnonzero(factored.has_secant[side])
        u = factored.argument[k]
        slopes = (at_upper[n + k] - at_lower[n + k]) / (upper[u] - lower[u])
        parts.append(_rows(width, sign * (slopes * lower[u] - at_lower[n + k]), (n + k, -sign), (u, sign * slopes)))
    return joined(parts)


def tangents(factored: Factored, x: Reals, terms: Indices, signs: Reals, units: Reals) -> tuple[Cuts, Indices]:
    """w >= t's tangent where the sign is 1, and w <= it where -1. Also which of those asked for were usable."""
    from scipy.sparse import csr_array, hstack

    values = factored.evaluator.constraints(x)[terms]
    slopes = slopes_of(factored.evaluator, x)[terms]
    slopes.data *= np.repeat(signs, np.diff(slopes.indptr))
    limits = slopes @ x - signs * values
    kept = np.flatnonzero(np.isfinite(limits) & (abs(slopes) @ units < _STEEPEST))
    own = csr_array((-signs[kept], (np.arange(len(kept)), terms[kept])), shape=(len(kept), factored.n_terms))
    return Cuts(hstack([slopes[kept], own], format="csr"), limits[kept]), kept


class TangentPool:
    """Tangents to the convex terms. A new one is kept only where the others miss its term."""

    def __init__(self, factored: Factored, units: Reals) -> None:
        self.factored = factored
        self.units = units
        self.width = factored.n + factored.n_terms
        sides, self.terms = np.nonzero(factored.is_convex)
        self.signs, self.switches = np.where(sides, -1.0, 1.0), factored.switch[factored.argument[self.terms]]
        self.cuts = _rows(self.width, np.zeros(0), (sides[:0], 0.0))
        self.owners = sides[:0]

    def add(self, x: Reals, in_perspective: bool = False) -> Cuts:
        """Returns the new ones. `in_perspective` takes a switched variable as it would be with its switch full on."""
        if not len(self.terms):
            return self.cuts
        factored = self.factored
        switched = np.flatnonzero(self.factored.switch[:-1] >= 0)
        point = x.copy()
        off = factored.box.lower
        if in_perspective:
            shares = np.maximum(x[factored.switch[switched]], _LEAST_SHARE)
            point[switched] = np.minimum(off[switched] + (x - off)[switched] / shares, factored.box.upper[switched])
        point = point if (self.switches >= 0).all() or not in_perspective else self._only_arguments(x, point)
        (matrix, limits), kept = tangents(factored, point, self.terms, self.signs, self.units)
        # The perspective (Frangioni and Gentile, 2006): with its switch off, a cut may rise to the term's value there.
        gaps = matrix @ factored.columns_at(np.where(factored.switch[:-1] >= 0, off, point)) - limits
        gaps = np.where((self.switches[kept] >= 0) & np.isfinite(gaps), gaps, 0.0)
        matrix = matrix + _rows(self.width, limits, (np.maximum(self.switches[kept], 0), gaps)).matrix
        limits = limits + gaps
        z = np.r_[x, np.zeros(factored.n_terms)]
        known = np.full(len(self.terms), -np.inf)
        reached = matrix @ z - limits
        np.maximum.at(known, self.owners, self.cuts.matrix @ z - self.cuts.limits)
        is_new = reached - known[kept] > _WORTH_A_CUT * (abs(reached) + abs(reached).mean() * 1e-2 if len(kept) else 0)
        new = Cuts(matrix[np.flatnonzero(is_new)], limits[is_new])
        self.cuts, self.owners = joined([self.cuts, new]), np.r_[self.owners, kept[is_new]]
        return new

    def _only_arguments(self, x: Reals, point: Reals) -> Reals:
        """x, but for the variables of the switched terms."""
        arguments = self.factored.argument[self.terms[self.switches >= 0]]
        mixed = x.copy()
        mixed[arguments] = point[arguments]
        return mixed


def first_tangents(problem: Problem) -> TangentPool:
    """Along the box's diagonal, more densely near its lower end; and at random, for terms of several variables."""
    factored = problem.cached(Factored)
    units = scaling_of(problem).preferred.variables
    rng = np.random.default_rng(0)
    pool, (lower, upper) = TangentPool(factored, units), factored.box
    box = Bounds(
        *(np.where(upper - lower < np.inf, *sides) for sides in zip(factored.box, launch_box(factored.box, 20 * units)))
    )
    for share in np.linspace(0, 1, np.clip(_N_FIRST // max(1, len(pool.terms)), _FEWEST, _MOST)) ** 2.5:
        pool.add(box.lower + share * (box.upper - box.lower))
        if (factored.argument[pool.terms] < 0).any():
            pool.add(box.uniform(rng))
    return pool
