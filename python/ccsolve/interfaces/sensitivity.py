"""`sensitivity` and `covariance`: how far to trust an optimum."""

import sys
from collections.abc import Iterable
from typing import Any

import numpy as np

from cc_core.support.types import Reals
from ccsolve.certify.active_set import ActiveSet
from ccsolve.interfaces.derivatives import Sensitivity
from ccsolve.interfaces.sweep import Sweep
from ccsolve.model.sources.load import is_pyomo


def _listed(given: Any) -> list[Any]:
    """Take one name or component for a list of it. An indexed component would otherwise give its indices."""
    return [given] if isinstance(given, str) or hasattr(given, "is_indexed") else list(given)


@np.errstate(all="ignore")
def sensitivity(model: Any, parameters: Iterable[Any]) -> Sensitivity:
    """Prepare the derivatives of an optimum, its multipliers and its objective in these parameters.

    model: a solved Pyomo model, whose parameters are mutable Params and fixed variables; or a `Sweep` after a step,
        where a loaded model's parameters are the names of fixed variables and of constraints; or a solver from
        `ccsolve.casadi.nlpsol` after a call, whose parameters are "p" and its entries.

    Raises ValueError if the point is no optimum or is not isolated, or if its active constraints are dependent.
    """
    steps: Any = model._steps if isinstance(model, Sweep) else None
    if is_pyomo(block := getattr(steps, "block", model)):
        from ccsolve.interfaces.pyomo_derivatives import PyomoSensitivity

        return PyomoSensitivity(block, _listed(parameters))
    if isinstance(model, getattr(sys.modules.get("ccsolve.casadi"), "_Solver", ())):
        from ccsolve.interfaces.casadi_derivatives import CasadiSensitivity

        return CasadiSensitivity(vars(model)["_calls"], _listed(parameters))
    if steps is None:
        raise TypeError(f"expected a Pyomo model, a Sweep or a solver of ccsolve.casadi, not {type(model).__name__}")
    if steps.x is None:
        raise ValueError("the sweep has no optimum yet: call its solve() first")
    if not steps.problem.functions:
        raise ValueError("derivatives need a model that is compiled, and these Python functions could not be traced")
    return Sensitivity(ActiveSet(steps.problem, steps.x, steps.multipliers), _listed(parameters))


@np.errstate(all="ignore")
def covariance(model: Any, variables: Iterable[Any], *, variance: float = 1.0) -> Reals:
    """Return the covariance of a solved Pyomo model's fitted variables, from the reduced Hessian (Bard, 1974).

    The objective must be a sum of squared residuals, each of this variance. An indexed variable gives a row for each
    entry. Raises ValueError as `sensitivity` does, and for a variable that is fixed or on a bound.
    """
    if not is_pyomo(model):
        raise TypeError(f"expected a Pyomo model, not {type(model).__name__}")
    if not 0 <= variance < np.inf:
        raise ValueError(f"variance must be finite and not negative, not {variance!r}")
    from ccsolve.interfaces.pyomo_derivatives import inverse_reduced_hessian

    return 2 * variance * inverse_reduced_hessian(model, _listed(variables))
