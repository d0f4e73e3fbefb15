"""A `Model` from Python functions."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from ccsolve.model.model import Model
from ccsolve.model.sources.scipy import from_scipy, no_objective


def from_functions(
    fun: Callable[..., Any] | None = None,
    x0: ArrayLike | None = None,
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    *,
    args: Any = (),
    integrality: ArrayLike | None = None,
    hess: Any = None,
    hessp: Any = None,
    trace: bool = True,
) -> Model:
    """Make a `Model` of the arguments of `minimize`. With no `fun` it has no objective.

    The functions are traced and compiled where that is possible, unless `trace` is false. Data that they read is
    compiled as it is now.
    """
    objective = no_objective if fun is None else fun
    return Model(from_scipy(objective, x0, jac, bounds, constraints, args, integrality, hess, hessp, trace))
