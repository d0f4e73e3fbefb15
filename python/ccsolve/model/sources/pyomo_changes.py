"""A Pyomo model that its owner goes on changing, compiled so that new values need only new bounds.

A mutable Param or a fixed variable is a constant until its value first changes. From then on it is a *parameter*:
a variable of the compiled problem, held between equal bounds. Those that never change keep their rows linear.
"""

import math
import operator
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.errors import DeveloperError
from pyomo.common.numeric_types import native_types
from pyomo.core import Block, ConcreteModel, Constraint, Expression, Integers, Objective, Reals, Suffix, Var, value
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.expr.numvalue import is_constant, is_fixed
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from cc_core.support.bounds import Bounds
from cc_core.support.errors import ModelError
from ccsolve.model.sources.pyomo import CompiledPyomo, compile_pyomo

_FOLLOWED = Block, Constraint, Objective, Suffix  # any other kind that can be active may constrain the model unseen


def is_free(leaf: Any) -> bool:
    return bool(leaf.is_variable_type() and not leaf.fixed)


def _state(leaf: Any) -> Any:
    return "free" if is_free(leaf) else value(leaf, exception=False)


def _infinite(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _range(leaf: Any) -> tuple[float, float]:
    """Return a parameter's bounds. A value fixed outside its variable's bounds gives crossed ones."""
    lower, upper = _infinite(*leaf.bounds) if leaf.is_variable_type() else (-math.inf, math.inf)
    if is_free(leaf):
        return lower, upper
    if (fixed := value(leaf, exception=False)) is None or math.isnan(fixed):
        raise ModelError(f"{leaf.name} is fixed or a Param, and its value is {fixed}")
    return max(lower, fixed), min(upper, fixed)


class _Survey:
    """What the active rows and objective are made of."""

    def __init__(self, block: Any) -> None:
        self.block = block
        self.rows, self.objectives = (self._active(kind) for kind in (Constraint, Objective))
        self.parts = [row.to_bounded_expression() for row in self.rows]  # lower, body, upper
        self.has_pairs = any(hasattr(row, "_complementarity") for row in self.rows)  # left by `mpec.nl`
        named: dict[int, Any] = {}
        leaves: dict[int, Any] = {}
        stack = [*(body for _, body, _ in self.parts), *(objective.expr for objective in self.objectives)]
        while stack:
            if type(node := stack.pop()) in native_types or id(node) in named:
                continue
            if node.is_named_expression_type():
                named[id(node)] = node
            if node.is_expression_type():
                stack += node.args
            elif node.is_variable_type() or (node.is_parameter_type() and not node.is_constant()):
                leaves[id(node)] = node
        self.named = list(named.values())
        self.leaves = list(leaves.values())
        self.variables = [leaf for leaf in self.leaves if leaf.is_variable_type()]
        self.structure = self._structure()

    def _active(self, kind: Any) -> list[Any]:
        return list(self.block.component_data_objects(kind, active=True))

    def _structure(self) -> list[Any]:
        """Pyomo's expressions are immutable, so while these are the same objects only values can have changed."""
        rows = self._active(Constraint)
        objectives = self._active(Objective)
        owners = [*rows, *objectives, *self.named]
        domains = [variable.domain for variable in self.variables]
        return [*owners, *(owner.expr for owner in owners), *(goal.sense for goal in objectives), *domains]

    def is_current(self) -> bool:
        now = self._structure()
        return len(now) == len(self.structure) and all(map(operator.is_, now, self.structure))


class ChangingPyomo:
    def __init__(self, block: Any) -> None:
        self.block = block
        self.survey = _Survey(block)
        self.parameters: dict[int, Any] = {}  # whole components, since a profile's entries tend to change in turn
        self.takes_parameters = True
        self.constants = self._constants()
        self.compiled: CompiledPyomo | None = None
        self.moving_rows: list[tuple[int, Any]] = []  # whose bounds are expressions: the row, and those

    def _is_parameter(self, leaf: Any) -> bool:
        return self.takes_parameters and id(leaf.parent_component()) in self.parameters

    def _constants(self) -> list[tuple[Any, float]]:
        return [(leaf, _state(leaf)) for leaf in self.survey.leaves if not (is_free(leaf) or self._is_parameter(leaf))]

    def _copy(self) -> tuple[Any, dict[int, Any]]:
        """Return a model with variables for the parameters, and what each of its own components stands for."""
        survey = self.survey
        copy = ConcreteModel(self.block.name)
        leaves = [leaf for leaf in survey.leaves if self._is_parameter(leaf)]
        copy.variables = Var(range(len(leaves)))
        copy.named = Expression(range(len(survey.named)))
        for leaf, variable in zip(leaves, copy.variables.values()):
            variable.domain = Integers if leaf.is_variable_type() and leaf.is_integer() else Reals
            variable.set_value(value(leaf, exception=False), skip_validation=True)
        pairs = [*zip(leaves, copy.variables.values()), *zip(survey.named, copy.named.values())]
        substituted = ExpressionReplacementVisitor({id(old): new for old, new in pairs}).walk_expression
        for old, new in zip(survey.named, copy.named.values()):
            new.set_value(substituted(old.expr))
        # Bounds that can move are written as zeros, which leaves in their place what the writer takes from the body.
        copy.zero = Var()  # Pyomo would take a body with no variable for a bound
        copy.zero.fix(0)
        copy.rows = Constraint(range(len(survey.rows)))
        for i, (lower, body, upper) in enumerate(survey.parts):
            lower, upper = (lower, upper) if is_constant(lower) and is_constant(upper) else (0, 0)
            copy.rows[i] = lower, substituted(body) + (copy.zero if is_fixed(body) else 0), upper
        copy.goals = Objective(range(len(survey.objectives)))
        for k, objective in enumerate(survey.objectives):
            copy.goals[k] = substituted(objective.expr)
            copy.goals[k].sense = objective.sense
        return copy, {id(new): old for old, new in [*pairs, *zip(survey.rows, copy.rows.values())]}

    def _compile(self) -> CompiledPyomo:
        copy, originals = self._copy()
        compiled = compile_pyomo(copy)
        variables, rows = (
            [originals.get(id(own), own) for own in side] for side in (compiled.variables, compiled.constraints)
        )
        sides = [self.survey.parts[row.index()][::2] for row in compiled.constraints]
        self.moving_rows = [(i, pair) for i, pair in enumerate(sides) if not all(map(is_constant, pair))]
        finder = SuffixFinder("scaling_factor", 0.0)
        factors = np.array([*map(finder.find, [*variables, *rows, *self.survey.objectives]), 0.0], float)
        problem = replace(
            compiled.problem,
            scaling_factors=factors[: len(variables) + len(rows) + 1] if factors.any() else None,
            given_variable_names=[leaf.name for leaf in variables],
            given_constraint_names=[row.name for row in rows],
        )
        return CompiledPyomo(problem, self.block, variables, rows)

    def _catch_up(self) -> None:
        """Drop the compiled model if more than its bounds have changed."""
        changed = [leaf.parent_component() for leaf, old in self.constants if _state(leaf) != old]
        self.parameters |= {id(component): component for component in changed}
        if not self.survey.is_current():
            self.survey = _Survey(self.block)
            self.compiled = None
        elif changed:
            self.compiled = None

    def current(self) -> CompiledPyomo | None:
        """Return the model as it stands now, with parameters among its `variables`.

        None if its changes cannot be followed.
        """
        kinds = self.block.collect_ctypes(active=True)
        if any(issubclass(kind, ActiveComponent) and kind not in _FOLLOWED for kind in kinds):
            return None
        if any(own.local_name == "sosno" for own in self.block.component_objects(Suffix, active=True)):
            return None
        self._catch_up()
        if self.survey.has_pairs:
            return None
        if self.compiled is None:
            try:
                self.compiled = self._compile()
            except (ModelError, DeveloperError):  # some functions, such as max, can be written only of constants
                self.takes_parameters = False
                self.compiled = self._compile()
            self.constants = self._constants()
        compiled = self.compiled
        row_bounds = np.array(compiled.problem.given_row_bounds)
        for i, pair in self.moving_rows:
            row_bounds[:, i] += _infinite(*(side if side is None else value(side) for side in pair))
        bounds = np.array([_range(leaf) for leaf in compiled.variables], float).T
        if np.isnan(bounds).any() or np.isnan(row_bounds).any():
            return None  # the writer names the culprit
        problem = replace(compiled.problem, given_bounds=Bounds(*bounds), given_row_bounds=Bounds(*row_bounds))
        return replace(compiled, problem=problem)
