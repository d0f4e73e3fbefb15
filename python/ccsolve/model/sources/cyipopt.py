"""Models from the problem objects that cyipopt takes."""

import sys
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core.support.errors import ModelError
from ccsolve.model.model import Model
from ccsolve.model.sources.callables import (
    FunctionBlock,
    Pattern,
    UserFunction,
    assemble,
    checked_bounds,
    checked_integrality,
)


def from_cyipopt(
    n: int,
    m: int,
    problem_obj: Any,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    cl: ArrayLike | None = None,
    cu: ArrayLike | None = None,
    *,
    x0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
) -> Model:
    """Make a `Model` from the arguments of `cyipopt.Problem`. This does not need cyipopt itself.

    A missing `gradient` or `jacobian` is replaced by finite differences. `CyIpoptEvaluationError` means undefined.
    """

    def has(name: str) -> bool:
        return getattr(problem_obj, name, None) is not None

    if n < 1 or m < 0:
        raise ModelError(f"a model needs n >= 1 variables and m >= 0 constraints, not {n} and {m}")
    for name in ("objective", "constraints")[: 1 + bool(m)]:
        if not has(name):
            raise ModelError(f"the problem object has no method {name}")
    if m and cl is None and cu is None:
        raise ModelError(f"the {m} constraints have no bounds: give cl, cu or both")
    if x0 is not None and np.shape(x0) != (n,):
        raise ModelError(f"x0 has shape {np.shape(x0)}, but the model has {n} variables")
    if has("intermediate"):
        warnings.warn("ccsolve does not call the problem's `intermediate`; give `solve` a callback", stacklevel=2)
    undefined = (errors.CyIpoptEvaluationError,) if (errors := sys.modules.get("cyipopt.exceptions")) else ()
    bounds = checked_bounds(lb, ub, n, "the variables")

    def method(name: str) -> UserFunction:
        return UserFunction(getattr(problem_obj, name), undefined=undefined)

    def block(name: str, derivative: str, pattern: Pattern) -> FunctionBlock:
        if not has(derivative):
            return FunctionBlock(method(name), None, pattern, bounds, name)
        listed = method(derivative)
        return FunctionBlock(method(name), lambda x: pattern.from_listed(listed(x)), pattern, bounds, name)

    blocks = []
    hessian = None
    if m and has("jacobianstructure"):
        rows, columns = problem_obj.jacobianstructure()
        blocks.append(block("constraints", "jacobian", Pattern(rows, columns, (m, n), "jacobian")))
    elif m:
        make = Pattern.dense if has("jacobian") else Pattern.unknown
        blocks.append(block("constraints", "jacobian", make((m, n), "jacobian")))
    if has("hessian"):
        rows, columns = problem_obj.hessianstructure() if has("hessianstructure") else np.tril_indices(n)
        triangle = Pattern(np.maximum(rows, columns), np.minimum(rows, columns), (n, n), "hessian")
        second = method("hessian")
        hessian = (lambda x, weights: triangle.from_listed(second(x, weights[:-1], weights[-1]))), triangle
    row_bounds = checked_bounds(*((cl, cu) if m else (None, None)), m, "the constraints")
    goal = block("objective", "gradient", Pattern.dense((1, n), "gradient"))
    is_integer = checked_integrality(integrality, n)
    return Model(assemble(goal, blocks, bounds, row_bounds, hessian, start=x0, integrality=is_integer))
