"""How far to trust a fit: its covariance, the parameters that the data leave open, and other fits as good."""

import warnings
from collections.abc import Sequence

import numpy as np

from cc_core.solvers.levenberg_marquardt import End, LevenbergMarquardt
from cc_core.support.types import Flags, Reals

_SINGULAR = 1000  # times the derivatives' accuracy: a smaller singular value of the scaled Jacobian is zero
_NEARLY_SINGULAR = 1e-4
_INVOLVED = 1e-3  # a parameter's part in a singular vector
_VAGUE = 10  # a standard error of this many times the value
_AS_GOOD = 4.0  # a rise in chi-square that is not significant: two standard errors


def covariance_of(end: End, accuracy: float, variance: float) -> tuple[Reals, Flags]:
    """Return the covariance, infinite for parameters that the data leave open. Also mark those, and any nearly so."""
    triangle = end.triangle[:-1, :-1]
    variance = variance or (accuracy * end.term_size) ** 2  # a perfect fit is known only to rounding
    norms = np.linalg.norm(triangle, axis=0)
    norms[norms == 0] = 1
    _, values, vectors = np.linalg.svd(triangle / norms)
    is_null = values <= _SINGULAR * accuracy
    is_open = np.linalg.norm(vectors[is_null], axis=0) > _INVOLVED
    with np.errstate(all="ignore"):
        factor = vectors[~is_null] / values[~is_null, None] / norms
        covariance = variance * factor.T @ factor
        weak = factor[values[~is_null] < _NEARLY_SINGULAR]
        is_vague = variance * (weak**2).sum(axis=0) > (_VAGUE * end.x) ** 2
    covariance[is_open] = covariance[:, is_open] = np.inf
    return covariance, is_open | (is_vague & (is_vague.sum() > 1))


def warn(message: str) -> None:
    """Warn from the place where the user called the stand-in."""
    from scipy.optimize import OptimizeWarning

    warnings.warn(message, OptimizeWarning, stacklevel=3)


def doubts(ends: list[End], solver: LevenbergMarquardt, names: Sequence[str], variance: float) -> list[str]:
    """Say in words what makes the best fit doubtful. `variance` is that of one residual."""
    best = ends[0]
    found = [] if best.converged else ["The fit was still improving slowly, so its optimum may be at infinity"]
    covariance, is_open = covariance_of(best, solver.residuals.accuracy, variance)
    if is_open.any():
        listed = ", ".join(np.array(names)[is_open])
        reason = f"the data cannot tell {listed} apart" if is_open.sum() > 1 else f"the data do not determine {listed}"
        has_errors = np.isfinite(covariance).all()
        found.append(f"Covariance of the parameters {'is huge' if has_errors else 'could not be estimated'}: {reason}")
    for other in ends[1:]:
        # A fit within two standard errors of the best is one that the covariance already allows for.
        distance = np.sum((best.triangle[:-1, :-1] @ (other.x - best.x)) ** 2)
        if other.converged and other.cost - best.cost <= _AS_GOOD * variance < distance / 4:
            gap = solver.matrix(other.x, False) - solver.matrix(best.x, False)
            if gap @ gap > variance:
                values = ", ".join(f"{name}={value:.6g}" for name, value in zip(names, other.x))
                costs = f"a sum of squares of {other.squares:.6g} against {best.squares:.6g}"
                return [*found, f"A different fit is about as good, with {costs}: {values}"]
    return found
