"""An answer, evaluated on the user's own Pyomo components. Nothing here relies on their translation."""

import contextlib
import math
import random
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_types
from pyomo.core import Constraint, LogicalConstraint, Objective, SOSConstraint, value
from pyomo.core import expr as nodes
from pyomo.gdp import Disjunct, Disjunction
from pyomo.gdp.disjunct import AutoLinkedBooleanVar
from pyomo.mpec import Complementarity

from cc_core.support.types import Reals

_ROUNDING = 1e-14  # relative, of one operation; some 50 units in the last place
_N_ROUNDINGS = 8  # evaluations with random rounding, to see how far rounding alone moves a violation


class Breach(NamedTuple):
    violation: float
    name: str


class _Evaluation(nodes.StreamBasedExpressionVisitor):
    """Evaluates expressions at a point without writing it into the model. An undefined value is NaN."""

    def __init__(self, point: dict[int, float], noise: random.Random | None = None) -> None:
        super().__init__()
        self.noise = noise
        self.point = point
        self.named: dict[int, Any] = {}

    def __call__(self, expression: Any) -> Any:
        descends, known = self.beforeChild(None, expression, 0)
        return self.walk_expression(expression) if descends else known

    def _rounded(self, number: Any) -> Any:
        return number * (1 + self.noise.uniform(-_ROUNDING, _ROUNDING)) if self.noise else number

    def beforeChild(self, _parent: Any, node: Any, _index: int) -> tuple[bool, Any]:
        if type(node) in native_types:
            return False, node
        if isinstance(node, AutoLinkedBooleanVar):
            return False, self(node.get_associated_binary()) > 0.5
        if id(node) in self.point:
            return False, self.point[id(node)] > 0.5 if node.is_logical_type() else self._rounded(self.point[id(node)])
        if not node.is_expression_type():  # a variable that cancels out may have no value
            return False, value(node, exception=False) or 0.0
        if isinstance(node, nodes.ExternalFunctionExpression):  # Pyomo would set its library up a second time
            raise NotImplementedError
        return id(node) not in self.named, self.named.get(id(node))

    def exitNode(self, node: Any, values: list[Any]) -> Any:
        if node.is_named_expression_type():
            return self.named.setdefault(id(node), values[0])
        try:
            result = node._apply_operation(values)
        except (ArithmeticError, ValueError):
            result = math.nan
        if isinstance(result, complex) or result != result:
            # To every solver that Pyomo drives, a term with a coefficient of zero is absent.
            is_absent = isinstance(node, nodes.ProductExpression | nodes.DivisionExpression) and values[0] == 0
            return 0.0 if is_absent or (isinstance(node, nodes.ProductExpression) and values[1] == 0) else math.nan
        return self._rounded(result) if self.noise and isinstance(result, float) and not node.is_fixed() else result


def _slacks(at: _Evaluation, lower: Any, body: Any, upper: Any) -> tuple[float, float]:
    """Return how far the body is above its lower bound, and below its upper."""
    middle = at(body)
    return math.inf if lower is None else middle - at(lower), math.inf if upper is None else at(upper) - middle


def _of_row(row: Any, at: _Evaluation) -> float:
    above, below = _slacks(at, *row.to_bounded_expression())
    return math.nan if math.isnan(above + below) else -min(above, below)


def _of_variable(variable: Any, at: _Evaluation) -> float:
    x = at(variable)
    lower, upper = variable.bounds
    fraction = abs(x - round(x)) if variable.is_integer() else 0.0
    return max(fraction, 0.0 if lower is None else lower - x, 0.0 if upper is None else x - upper)


def _of_set(own: Any, at: _Evaluation) -> float:
    items = own.get_items() if hasattr(own, "get_items") else own.items()  # the second is pyomo.kernel's
    sizes = [abs(at(member)) for member, _ in sorted(items, key=lambda item: value(item[1]))]
    peak = max(range(len(sizes)), key=sizes.__getitem__, default=0)
    runs = range(max(peak - own.level + 1, 0), peak + 1)
    return min(max(sizes[:first] + sizes[first + own.level :], default=0.0) for first in runs)


def _of_pair(pair: Any, at: _Evaluation) -> float:
    sides = [pair._canonical_expression(side) for side in pair._args]
    for side in sides:
        if len(side) == 2:
            return abs(at(side[1]) - at(side[0]))
    for bounded, (lower, body, upper) in sides, sides[::-1]:
        if lower is None and upper is None:
            above, below = _slacks(at, *bounded)
            return abs(sorted([above, at(body), -below])[1])
    return abs(min(min(_slacks(at, *side)) for side in sides))


def _of_disjunction(choice: Any, at: _Evaluation) -> float:
    n_chosen = sum(at(own.indicator_var) for own in choice.disjuncts)
    return abs(n_chosen - 1) if choice.xor else 1 - n_chosen


_VIOLATIONS: dict[Any, Callable[..., float]] = {
    Constraint: _of_row,
    SOSConstraint: _of_set,
    Complementarity: _of_pair,
    Disjunction: _of_disjunction,
    LogicalConstraint: lambda rule, at: float(not at(rule.expr)),
}


def _requirements(block: Any, objective: float, at: _Evaluation) -> Iterator[tuple[Any, Callable[..., float]]]:
    """Yield each component that has a say, with the function that gives its violation."""
    for kind, violation in _VIOLATIONS.items():
        for own in block.component_data_objects(kind, active=True):
            if not hasattr(own, "_complementarity"):  # such a row is the `mpec.nl` transformation's, and has no bounds
                yield own, violation
    for disjunct in block.component_data_objects(Disjunct, active=True):
        if at(disjunct.indicator_var):
            yield from _requirements(disjunct, objective, at)
    if math.isfinite(objective):
        for goal in block.component_data_objects(Objective, active=True):
            yield goal, lambda own, at: abs(at(own.expr) - objective) / max(1.0, abs(objective))


def find_breaches(block: Any, variables: list[Any], x: Reals, objective: float, tolerance: float) -> list[Breach]:
    """List the components that miss by more than the tolerance and rounding. Imported functions are not called."""
    point = {id(own): v for own, v in zip(variables, x.tolist()) if own.is_variable_type() and not own.fixed}
    bounds = [(own, _of_variable) for own in variables if id(own) in point]
    point |= {id(own.boolean): point[id(own)] for own, _ in bounds if hasattr(own, "boolean")}  # a `BinaryOfBoolean`
    exact = _Evaluation(point)
    found = []
    for own, violation in [*bounds, *_requirements(block, objective, exact)]:
        with contextlib.suppress(NotImplementedError):
            if (first := violation(own, exact)) <= tolerance:
                continue
            # Pyomo orders the operations otherwise than the compiled model, so the two round differently.
            samples = [violation(own, _Evaluation(point, random.Random(seed))) for seed in range(_N_ROUNDINGS)]
            samples = [sample for sample in (first, *samples) if math.isfinite(sample)]
            if not samples or min(samples) - (max(samples) - min(samples)) > tolerance:
                found.append(Breach(math.inf if math.isnan(first) else first, own.name))
    return sorted(found, reverse=True)
