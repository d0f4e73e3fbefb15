"""The derivatives and the reduced Hessian of the optimum that a Pyomo model's variables hold."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Objective, Var, value
from pyomo.core.base.block import BlockData
from pyomo.core.expr import NPV_MaxExpression, NPV_MinExpression
from pyomo.core.expr.numvalue import is_constant

from cc_core.support.types import Reals
from ccsolve.certify.active_set import ActiveSet, jumps
from ccsolve.interfaces.derivatives import Sensitivity
from ccsolve.model.sources.pyomo import CompiledPyomo
from ccsolve.model.sources.pyomo_changes import ChangingPyomo, is_free


def _component(block: Any, given: Any) -> Any:
    if not isinstance(block, BlockData) or not block.parent_component().is_constructed():
        raise TypeError(f"expected a solved ConcreteModel of pyomo.environ, not {type(block).__name__}")
    found = block.find_component(given) if isinstance(given, str) else given
    if not hasattr(found, "parent_component") or found.model() is not block.model():
        raise ValueError(f"{given} is not a component of the model; a Param must be declared with mutable=True")
    return found


def _entries(block: Any, given: Any) -> list[Any]:
    component = _component(block, given)
    return [_component(block, entry) for entry in component.values()] if component.is_indexed() else [component]


def _compiled(block: Any, parameters: list[Any]) -> CompiledPyomo:
    """Compile the model with a variable for each of these parameters."""
    changing = ChangingPyomo(block)
    changing.parameters = {id(leaf.parent_component()): leaf.parent_component() for leaf in parameters}
    if (compiled := changing.current()) is None:
        raise ValueError("derivatives need a model that only Constraints, bounds and domains constrain")
    if not changing.takes_parameters:
        raise ValueError("there is no derivative here, since Pyomo writes some function of a parameter as a constant")
    return compiled


def _at_optimum(block: Any, parameters: list[Any]) -> tuple[CompiledPyomo, ActiveSet]:
    compiled = _compiled(block, parameters)
    x = np.array([leaf.value for leaf in compiled.variables], float)
    if not np.isfinite(x).all():
        raise ValueError(f"{compiled.variables[np.isfinite(x).argmin()].name} has no value: solve the model first")
    return compiled, ActiveSet(compiled.problem, x)


def _as_rows(expressions: list[Any], parameters: list[Any]) -> CompiledPyomo:
    """Compile expressions, so that they can be differentiated in their variables and these parameters."""
    scratch = ConcreteModel()
    zero = scratch.zero_of_ccsolve = Var(initialize=0)  # Pyomo would take a body with no variable for a bound
    scratch.rows = Constraint(range(len(expressions)), rule=lambda _, i: expressions[i] + zero <= 0)
    zero.fix()
    return _compiled(scratch, [zero, *parameters])


def _tighter(bound: Any) -> Any:
    """Return whichever counts of a variable's own bound and its domain's. At a tie, that is its own."""
    choose = {NPV_MaxExpression: max, NPV_MinExpression: min}.get(type(bound))
    return _tighter(choose(bound.args, key=value)) if choose else bound


class PyomoSensitivity(Sensitivity):
    def __init__(self, block: Any, parameters: Iterable[Any]) -> None:
        self._block = block
        leaves = [leaf for given in parameters for leaf in _entries(block, given)]
        for leaf in leaves:
            if not (leaf.fixed if leaf.is_variable_type() else leaf.is_parameter_type() and not leaf.is_constant()):
                raise ValueError(f"{leaf.name} is neither a mutable Param nor a fixed variable")
        compiled, system = _at_optimum(block, leaves)
        super().__init__(system, leaves)
        self._values = {leaf.name: leaf.value for leaf in leaves} | dict(zip(system.names.tolist(), system.x))
        self._leaves = leaves + compiled.variables
        self._expressions: dict[int, tuple[Any, CompiledPyomo]] = {}
        sides = [(leaf.lower, leaf.upper) if is_free(leaf) else (leaf, leaf) for leaf in compiled.variables]
        sides += [row.to_bounded_expression()[::2] for row in compiled.constraints]
        bounds = [_tighter(bound) for side in zip(*sides) for bound in side]
        self._moving = [k for k, bound in enumerate(bounds) if not is_constant(bound)]
        self._bounds = _as_rows([bounds[k] for k in self._moving], leaves) if self._moving else None

    def _is_indexed(self, parameter: Any) -> bool:
        return bool(_component(self._block, parameter).is_indexed())

    def _members(self, parameter: Any) -> list[str]:
        return [leaf.name for leaf in _entries(self._block, parameter)]

    def _slopes(self, rows: CompiledPyomo, parameter: str, rates: Reals) -> Reals:
        """Differentiate compiled expressions, as the parameter moves and the first variables follow at these rates."""
        problem = rows.problem
        moves = dict(zip(self._indices, rates.tolist())) | {parameter: 1.0}
        if loose := [leaf.name for leaf in rows.variables if is_free(leaf) and leaf.name not in self._values]:
            raise ValueError(f"{loose[0]} is in no active constraint or objective, so nothing determines it")
        x = np.array([self._values.get(*pair) for pair in zip(problem.variable_names, problem.bounds.lower)])
        way = np.array([moves.get(name, 0.0) for name in problem.variable_names])
        sizes = np.array(
            [
                self._system.units[self._indices[name]] if name in self._indices else abs(own) or 1.0
                for name, own in zip(problem.variable_names, x)
            ]
        )
        step = way / (abs(way / sizes).max() or 1.0)
        moving = np.flatnonzero(way)

        def along(length: float) -> Reals:
            return problem.jacobian(x + length * step)[:, moving] @ way[moving]

        if jumps(along, abs(problem.jacobian(x)[:, moving]) @ abs(way[moving])).any():
            raise ValueError("an expression or a bound has a kink or an infinite slope here")
        return along(0.0)[np.argsort([row.index() for row in rows.constraints])]

    def _moves(self, name: str) -> tuple[Reals, Reals]:
        moves = np.zeros((2, len(self._system.names)))
        if self._bounds:
            moves.flat[self._moving] = self._slopes(self._bounds, name, np.zeros(0))
        return moves[0], moves[1]

    def _read(self, component: Any, parameter: str, of_bound: bool) -> Any:
        component = _component(self._block, component)
        rates = self._rates_in(parameter)
        if component.is_indexed():
            return [self._read(entry, parameter, of_bound) for entry in component.values()]
        if component.name in self._indices:
            return super()._read(component.name, parameter, of_bound)
        if component.ctype is Objective and component.active:
            return rates.objective
        if component.ctype is Constraint or of_bound:
            raise ValueError(f"{component.name} has no multiplier in the model that was solved")
        if id(component) not in self._expressions:
            self._expressions[id(component)] = component, _as_rows([component], self._leaves)
        return self._slopes(self._expressions[id(component)][1], parameter, rates.x)[0]


def inverse_reduced_hessian(block: Any, variables: Iterable[Any]) -> Reals:
    """Return these variables' part of the inverse of the cost's Hessian along the active constraints."""
    leaves = [leaf for given in variables for leaf in _entries(block, given)]
    compiled, system = _at_optimum(block, [])
    if not compiled.problem.has_objective:
        raise ValueError("a covariance needs an objective, which is the sum of squared residuals")
    columns = {id(leaf): j for j, leaf in enumerate(compiled.variables) if not system.is_active[j]}
    if held := [leaf.name for leaf in leaves if id(leaf) not in columns]:
        raise ValueError(f"{held[0]} has no variance, since it is fixed, on a bound, or not a variable of the fit")
    chosen = [columns[id(leaf)] for leaf in leaves]
    still = np.zeros(len(system.names))
    inverse = np.array([system.rates(still, still, 1.0 * (np.arange(system.n) == j)).x[chosen] for j in chosen])
    return (inverse + inverse.T) / 2
