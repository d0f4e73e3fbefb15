"""A model with disjunctions as one with a binary variable for each side, for the search over integers."""

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.model.disjunctions import Sides
from ccsolve.model.problem import Problem
from ccsolve.presolve.extension import Extension
from ccsolve.presolve.lifted import Lifted


def binary_form(lifted: Lifted, bounds: Bounds, allowed: Sides, reach: Bounds) -> Problem:
    """Return the model with a binary for each side. Its variables are the lifted model's, then the binary ones.

    A rule is lifted as far as `reach`, which is finite. It is the same model only if that holds every feasible point.
    """
    rules, counts = lifted.disjunctions, lifted.disjunctions.n_sides
    extension = Extension(lifted.problem, int(counts.sum()))
    ones = np.ones(len(counts))
    extension.add_terms(np.repeat(extension.add_rows(Bounds(ones, ones)), counts), extension.extra, 1.0)
    first, last = (
        np.maximum(rules.first, allowed.first[rules.owners]),
        np.minimum(rules.last, allowed.last[rules.owners]),
    )
    furthest = np.where(rules.signs > 0, reach.upper[rules.values], reach.lower[rules.values])
    bounds = rules.narrowed(bounds, allowed)
    can_break = rules.signs * (np.where(rules.signs > 0, *bounds.take(rules.values)[::-1]) - rules.levels) > 0
    chosen = np.flatnonzero(can_break & (first <= last))
    signs = rules.signs[chosen]
    levels = rules.levels[chosen]
    spans = (last - first + 1)[chosen]
    rows = extension.add_rows(Bounds(np.full(len(chosen), -np.inf), signs * levels))
    extension.add_terms(rows, rules.values[chosen], signs)
    lifting = np.repeat((rules.starts[rules.owners] + first)[chosen] - np.cumsum(spans) + spans, spans)
    excesses = np.maximum(signs * (furthest[chosen] - levels), 0.0)
    extension.add_terms(
        np.repeat(rows, spans), extension.extra[lifting + np.arange(len(lifting))], -np.repeat(excesses, spans)
    )
    is_allowed = 1.0 * rules.among(allowed)
    return extension.compile(Bounds(np.r_[bounds.lower, 0 * is_allowed], np.r_[bounds.upper, is_allowed]), True)


def binary_point(lifted: Lifted, z: Reals, sides: Sides) -> Reals:
    return np.r_[z, lifted.disjunctions.among(sides)]
