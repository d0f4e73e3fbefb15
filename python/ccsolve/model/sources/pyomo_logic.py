"""Pyomo's `Disjunct`, `Disjunction` and `LogicalConstraint`, as rows over binary variables.

A disjunct's row is relaxed by M (1 - y), where y is the indicator and M the most by which the row can be broken
within the variables' bounds. Where the bounds give no usable M it is guessed, and the row is also *guarded*: a
condition on y takes it out altogether. So a guess steers the search, but never changes which points are feasible.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException, IntervalException
from pyomo.common.numeric_types import native_types
from pyomo.contrib.cp.transform.logical_to_disjunctive_walker import LogicalToDisjunctiveVisitor
from pyomo.contrib.fbbt.expression_bounds_walker import ExpressionBoundsVisitor
from pyomo.core import Binary, Block, Constraint, Expr_if, LogicalConstraint, Suffix, VarList, is_fixed, value
from pyomo.core import expr as nodes
from pyomo.core.base.boolean_var import BooleanVarData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.var import ScalarVar
from pyomo.gdp import Disjunct, Disjunction
from pyomo.gdp.disjunct import AutoLinkedBooleanVar

LOGIC = Disjunct, Disjunction, LogicalConstraint
_WITHIN_DISJUNCTS = *LOGIC, Block, Constraint, Suffix
_REACH = 30.0  # times the largest number in the disjuncts' rows: the guessed range of a variable
_LARGEST_M = 1e3  # times that range; a larger M leaves a relaxation no grip on its row
_ROUNDED_M = 1e9  # beyond this, M - M y loses the default tolerance to rounding
_MARGIN = 0.1  # of an argument's range: how far it is moved into its function's domain
_OFF = 1e-3  # a relaxed indicator below this takes a guarded row out


class BinaryOfBoolean(ScalarVar):
    """Stands for a `BooleanVar` under its name, and passes each value on to it."""

    def __init__(self, boolean: Any) -> None:
        super().__init__(domain=Binary, name=boolean.name)
        self.boolean = boolean
        self.construct()
        super().set_value(None if boolean.value is None else int(boolean.value))
        self.fixed = boolean.fixed

    def set_value(self, val: Any, skip_validation: bool = False) -> None:
        super().set_value(val, skip_validation)
        self.boolean.set_value(None if val is None else bool(val > 0.5))


class _Propositions(LogicalToDisjunctiveVisitor):
    """Pyomo's translation of a proposition into a binary variable, without its changes to the `BooleanVar`s."""

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:
        if isinstance(child, nodes.RelationalExpression):
            raise ValueError(f"the comparison {child} is in a LogicalConstraint: put it in a Disjunct instead")
        if isinstance(child, AutoLinkedBooleanVar):
            return False, child.get_associated_binary()
        if not isinstance(child, BooleanVarData):
            return super().beforeChild(node, child, index)
        if child not in self.boolean_to_binary_map:
            self.boolean_to_binary_map[child] = BinaryOfBoolean(child)
            if child.get_associated_binary() is not None:
                self.constraints.add(self.boolean_to_binary_map[child] - child.get_associated_binary() == 0)
        return False, self.boolean_to_binary_map[child]

    def finalizeResult(self, result: Any) -> Any:
        return result


class _WhileOff(nodes.ExpressionReplacementVisitor):
    """Rewrites a row so that it is defined and smooth while the indicator is 0, and unchanged while that is 1.

    An infinite variable bound counts as `reach` from zero or from the other bound.
    """

    def __init__(self, body: Any, indicator: Any, reach: float) -> None:
        super().__init__()
        self.indicator = indicator
        self.intervals = ExpressionBoundsVisitor(use_fixed_var_values_as_bounds=True)
        for variable in nodes.identify_variables(body, include_fixed=False):
            lower = -math.inf if variable.lb is None else variable.lb
            upper = math.inf if variable.ub is None else variable.ub
            self.intervals.leaf_bounds[variable] = max(lower, min(upper, 0) - reach), min(upper, max(lower, 0) + reach)
        self.intervals.leaf_bounds[indicator] = 0, 0
        self.is_defined = True
        self.body = self.walk_expression(body)
        self.least, self.most = self._range(self.body) if self.is_defined else (-math.inf, math.inf)

    def _range(self, expression: Any) -> tuple[float, float]:
        try:
            return self.intervals.walk_expression(expression)
        except (ArithmeticError, InfeasibleConstraintException, IntervalException, KeyError, ValueError):
            return -math.inf, math.inf

    def _off_zero(self, argument: Any, may_be_negative: bool = False) -> Any:
        least, most = self._range(argument)
        if least > 0 or (may_be_negative and most < 0):
            return argument
        if not math.isfinite(least):
            self.is_defined = False
            return argument
        margin = _MARGIN * (most - least) if least < most < math.inf else 1.0
        return argument + (margin - least) * (1 - self.indicator)

    def exitNode(self, node: Any, data: Any) -> Any:
        node = super().exitNode(node, data)
        if isinstance(node, nodes.DivisionExpression):
            return node.arg(0) / self._off_zero(node.arg(1), may_be_negative=True)
        if isinstance(node, nodes.PowExpression):
            base, power = node.args
            is_whole = is_fixed(power) and value(power) % 1 == 0
            return node if is_whole and value(power) >= 0 else self._off_zero(base, is_whole) ** power
        if isinstance(node, nodes.ExternalFunctionExpression):
            self.is_defined = False
            one = self.indicator / self.indicator  # NaN while it is off, and no function is called with a NaN
            return node.create_node_with_local_data([own if is_fixed(own) else own * one for own in node.args])
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in ("log", "log10", "sqrt"):
            return getattr(nodes, node.getname())(self._off_zero(node.arg(0)))
        if isinstance(node, nodes.UnaryFunctionExpression):
            self.is_defined &= node.getname() in ("exp", "sin", "cos", "atan", "abs")
        return node


def _numbers(expression: Any) -> Iterator[float]:
    """Yield the size of each constant in an expression."""
    stack = [expression]
    while stack:
        node = stack.pop()
        if type(node) not in native_types and node.is_expression_type():
            stack += node.args
        elif not isinstance(node, str | None) and is_fixed(node):
            yield abs(value(node, exception=False) or 0)


@contextlib.contextmanager
def switched_off(block: Any) -> Iterator[None]:
    """Hide the logic from the writer. `deactivate` would fix the indicators, and `activate` free them."""
    components = list(block.component_objects(LOGIC, active=True))
    hidden = [*components, *(own for component in components for own in component.values() if own.active)]
    states = [own._active for own in hidden]
    try:
        for own in hidden:
            own._active = False
        yield
    finally:
        for own, state in zip(hidden, states):
            own._active = state


class Logic:
    """Writes a block's logic through `add_row(name, lower, body, upper)`. New variables go on the `scratch` block."""

    def __init__(self, block: Any, scratch: Any, add_row: Callable[..., Any]) -> None:
        self.add_row = add_row
        self.guarded: list[Any] = []  # rows
        self.unguarded: list[Any] = []  # the same rows with nothing but their guessed M
        self.conditional: list[tuple[Any, Any]] = []  # each row of an undecided disjunct, with its indicator
        self.slacks = scratch.slack = VarList()
        self.propositions = _Propositions()
        scratch.truth = self.propositions.z_vars
        scratch.logic = self.propositions.constraints
        scratch.count = self.propositions.disjuncts
        scratch.counts = self.propositions.disjunctions
        scratch.deactivate()  # its disjuncts come last, when all of them are there
        self._add_logic(block, 1)
        scratch.activate()
        self._add_logic(scratch, 1)
        self._add_rows(scratch.logic.values(), 1)
        scratch.logic.deactivate()
        sizes = [size for row, _ in self.conditional for size in _numbers(row.expr) if size < math.inf]
        self.reach = _REACH * max([1.0, *sizes])
        for row, indicator in self.conditional:
            self._add_conditional(row, indicator)

    def _add_logic(self, block: Any, is_on: Any) -> None:
        """Add what the block asks while `is_on` is 1. That is its indicator, or the number 1 for the whole model."""
        for rule in block.component_data_objects(LogicalConstraint, active=True):
            self.add_row(rule.name, 0, self.propositions.walk_expression(rule.expr) - is_on, None)
        for choice in block.component_data_objects(Disjunction, active=True):
            indicators = [own.binary_indicator_var for own in choice.disjuncts]
            self.add_row(choice.name, 0, sum(indicators) - is_on, 0 if choice.xor else None)
            for own in choice.disjuncts:
                if not own.active and own.indicator_var.fixed and own.indicator_var.value:
                    raise ValueError(f"the Disjunct {own.name} is deactivated, but its indicator is fixed to True")
                if not own.active or not (choice.xor or is_fixed(is_on)):
                    self.add_row(own.name, None, own.binary_indicator_var - (is_on if own.active else 0), 0)
        for inner in block.block_data_objects(active=True):
            for disjunct in inner.component_data_objects(Disjunct, descend_into=False):
                self._add_disjunct(disjunct)

    def _add_disjunct(self, disjunct: Any) -> None:
        indicator = disjunct.binary_indicator_var
        if indicator.fixed and value(indicator) < 0.5:
            for inner in disjunct.component_data_objects(Disjunct, descend_into=(Block, Disjunct)):
                self.add_row(inner.name, None, inner.binary_indicator_var, 0)
        elif disjunct.active:
            for kind in disjunct.collect_ctypes(active=True):
                if issubclass(kind, ActiveComponent) and kind not in _WITHIN_DISJUNCTS:
                    raise ValueError(f"the Disjunct {disjunct.name} has a {kind.__name__}, which cannot be switched")
            self._add_rows(disjunct.component_data_objects(Constraint, active=True), indicator)
            self._add_logic(disjunct, indicator)

    def _add_rows(self, rows: Any, is_on: Any) -> None:
        for row in rows:
            if is_fixed(is_on):
                self.add_row(row.name, *row.to_bounded_expression(evaluate_bounds=True))
            else:
                self.conditional.append((row, is_on))

    def _add_conditional(self, row: Any, indicator: Any) -> None:
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        largest = min(_LARGEST_M * self.reach, _ROUNDED_M)
        for reach in math.inf, self.reach:
            off = _WhileOff(body, indicator, reach)
            below = 0 if lower is None else max(lower - off.least, 0)
            above = 0 if upper is None else max(off.most - upper, 0)
            if is_exact := max(below, above) <= largest and off.is_defined and reach == math.inf:
                break
        below, above = (min(own, largest) * (1 - indicator) for own in (below, above))
        if lower == upper and not (is_exact and nodes.polynomial_degree(body) in (0, 1)):
            # Two opposite inequalities would leave a barrier method no interior.
            slack = self.slacks.add()
            self.add_row(f"{row.name}: lower", 0, slack + below, None)
            self.add_row(f"{row.name}: upper", None, slack - above, 0)
            sides = [(lower, off.body - slack, 0, upper)]
        else:
            sides = [(lower, off.body, below, None)] if lower is not None else []
            sides += [(None, off.body, -above, upper)] if upper is not None else []
        for least, own, relief, most in sides:
            if not is_exact:
                guarded = Expr_if(indicator >= _OFF, own, most if least is None else least)
                written = self.add_row(row.name, least, guarded + relief, most)
            if off.is_defined:
                plain = self.add_row(row.name, least, own + relief, most)
            if off.is_defined and not is_exact:
                self.guarded.append(written)
                self.unguarded.append(plain)
