"""The typical sizes of a model's variables, rows and objective, found from the model alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cc_core.expression.magnitudes import balance_equations, largest_terms
from cc_core.linalg.regression import robust_fit
from cc_core.support.types import Reals
from ccsolve.model.problem import Problem
from ccsolve.model.sources.callables import offset_lengths

# What each hint at a variable's size is worth, in terms of one term of one row.
_CERTAIN = 1e3
_NARROW_RANGE = 4.0
_RANGE = 0.5
_START = 0.5
_ONE_BOUND = 0.05
_NOTHING = 1e-3
_NARROW = 7  # bounds of one sign within 2^7 of each other tell the size well
_CORNERS = 8.0, 3.0, 2.0  # in each round of the fit, a miss beyond 2^corner counts as an outlier
_ITERATIONS = 15  # of a round
_LEAST_GAIN = 0.3  # of a step, for each variable; stopping early keeps sizes from drifting along a chain of rows
_WIDEST = 200  # sizes stay within 2^-200 and 2^200, so that products of a few do not overflow
_NEAR_ONE = 2.0**-5  # a function this large needs no scaling up
_AS_GOOD = 1.8  # bits by which the given units may fit worse; 88 % of the libraries' models do, and 4 % once rescaled


@dataclass(frozen=True, eq=False)
class Scales:
    """Positive sizes. A solver sees each variable, row and objective divided by its own."""

    variables: Reals
    rows: Reals
    objective: float

    @cached_property
    def are_ones(self) -> bool:
        return bool(self.objective == 1 and (self.variables == 1).all() and (self.rows == 1).all())

    @cached_property
    def factors(self) -> Reals:
        """Return factors on the rows and, last, the objective. No row is scaled down, so the tolerance is still met."""
        return 1 / np.append(np.minimum(self.rows, 1.0), self.objective)


def powers_of_two(sizes: Reals) -> Reals:
    """Return the nearest powers of two, which scale without rounding. A size that is zero or undefined gives 1."""
    usable = (sizes > 0) & (sizes < np.inf)
    return np.exp2(np.rint(np.log2(np.where(usable, sizes, 1.0))).clip(-_WIDEST, _WIDEST))


def _exponents(values: Reals) -> Reals:
    """NaN for zero and infinity, which say nothing of a size."""
    sizes = abs(values)
    return np.log2(np.where((sizes > 0) & (sizes < np.inf), sizes, np.nan))


def _hints(problem: Problem) -> tuple[Reals, Reals]:
    """Return each variable's exponent by its bounds, start and `scaling_factor`, and the weight of that evidence."""
    lower, upper = problem.bounds
    low, high, start = _exponents(np.array([lower, upper, problem.x0]))
    is_range = upper - lower < np.inf
    is_narrow = (lower * upper > 0) & (abs(high - low) <= _NARROW)
    by_bounds = np.where(is_narrow, (low + high) / 2, np.fmax(low, high))
    guesses = np.array([by_bounds, start])
    weights = np.full_like(guesses, _START)
    weights[0] = np.where(is_narrow, _NARROW_RANGE, np.where(is_range, _RANGE, _ONE_BOUND))
    unknown = np.isnan(guesses)
    guesses[unknown] = weights[unknown] = 0
    weight = weights.sum(axis=0) + _NOTHING
    exponent = (weights * guesses).sum(axis=0) / weight
    exponent[problem.is_integer], weight[problem.is_integer] = 0, _CERTAIN
    if problem.scaling_factors is not None:
        given = problem.scaling_factors[: len(lower)]
        exponent[given > 0], weight[given > 0] = -np.log2(given[given > 0]), _CERTAIN
    return exponent, weight


def _row_constants(problem: Problem) -> Reals:
    sides = abs(np.array(problem.row_bounds))
    return np.where(sides < np.inf, sides, 0.0).max(axis=0)


def _given_exponents(problem: Problem) -> Reals:
    """Return the exponents of the user's `scaling_factor`, and 0 where there is none."""
    factors = np.zeros(problem.n_variables) if problem.scaling_factors is None else problem.scaling_factors
    return -np.nan_to_num(_exponents(factors[: problem.n_variables])) * ~problem.is_integer


def _fitted_exponents(problem: Problem, given: Reals) -> tuple[Reals, float]:
    """Fit the exponents, and say by how many bits they balance the terms better than the given ones."""
    exponent, weight = _hints(problem)
    if not problem.functions:
        return exponent, float(abs(exponent - given).mean()) / 2
    count, *equations = balance_equations(problem.functions, _row_constants(problem))

    def fit(guess: Reals, certainty: Reals | float, corners: tuple[float, ...]) -> tuple[Reals, float]:
        priors = np.zeros((2, count))
        priors[0, : len(guess)], priors[1, : len(guess)] = guess, certainty
        return robust_fit(*equations, *priors, corners, _ITERATIONS, _LEAST_GAIN * len(guess))  # type: ignore[call-arg, arg-type]

    (fitted, miss), (_, given_miss) = fit(exponent, weight, _CORNERS), fit(given, 1e6, (np.inf, _CORNERS[-1]))
    return np.where(weight == _CERTAIN, exponent, fitted[: len(exponent)]), given_miss - miss


def _sizes_within_bounds(problem: Problem, exponents: Reals) -> Reals:
    lower, upper = problem.bounds
    sizes = np.exp2(exponents.clip(-_WIDEST, _WIDEST)).clip(np.maximum(lower, -upper), np.maximum(-lower, upper))
    return np.where(problem.is_integer, 1.0, powers_of_two(sizes))


def _largest_slopes(problem: Problem, sizes: Reals) -> Reals:
    """Return each Python function's largest change over one variable's size, at a point near the start."""
    evaluator, shift = problem.evaluator, 0.1 + 0.2 * (np.arange(len(sizes)) * 0.618 % 1)  # off any symmetry
    x = problem.bounds.clip(problem.x0)
    x = problem.bounds.clip(x + np.where(x < problem.bounds.upper, shift, -shift) * sizes)
    changes = abs(np.concatenate([evaluator.jacobian(x), evaluator.gradient(x)])) * sizes[evaluator.indices]
    largest = np.zeros(problem.n_constraints + 1)
    np.fmax.at(largest, np.repeat(np.arange(len(largest)), np.diff(evaluator.indptr)), changes)
    return largest


def scales_for(problem: Problem, variables: Reals) -> Scales:
    """Return the sizes of the rows and the objective that go with those of the variables."""
    sizes = largest_terms(problem.functions, variables) if problem.functions else _largest_slopes(problem, variables)
    if problem.scaling_factors is not None:
        given = problem.scaling_factors[problem.n_variables :]
        sizes[given > 0] = 1 / given[given > 0]
    sizes = powers_of_two(sizes)
    return Scales(variables, sizes[:-1], float(sizes[-1]))


def _for_solvers(typical: Scales) -> Scales:
    """Scale up only what is small. Each solver scales steep functions down by their gradients."""
    objective = typical.objective if typical.objective < _NEAR_ONE else 1.0
    return Scales(typical.variables, np.where(typical.rows < _NEAR_ONE, typical.rows, 1.0), objective)


def _first_guess(problem: Problem) -> Reals:
    """Return the start, or else the middle of the bounds."""
    middle = np.nan_to_num((problem.bounds.lower + problem.bounds.upper) / 2, posinf=0, neginf=0)
    return problem.bounds.clip(problem.x0 if problem.has_start else middle)


class Scaling:
    """A model's typical sizes, and the units that its launches work in."""

    def __init__(self, problem: Problem) -> None:
        with np.errstate(all="ignore"):
            given = _given_exponents(problem)
            exponents, self.gain = _fitted_exponents(problem, given)
            sizes = _sizes_within_bounds(problem, exponents)
            start = _first_guess(problem)
            lengths = offset_lengths(problem, start)
            self.offsets = np.where(lengths < sizes, start, 0.0)  # sizes are measured from these
            self.typical = scales_for(problem, np.where(lengths < sizes, powers_of_two(lengths), sizes))
            self.fitted = _for_solvers(self.typical)
            self.given = _for_solvers(scales_for(problem, powers_of_two(np.exp2(given))))
        self.cost_unit = min(self.typical.objective, 1.0)  # what a cost near zero is compared with
        # A fit can mislead, and so can the given units. A search uses both, the likelier one more.
        self.preferred, self.other = (self.given, self.fitted) if self.gain <= _AS_GOOD else (self.fitted, self.given)


def scaling_of(problem: Problem) -> Scaling:
    return problem.cached(Scaling)
