"""Pyomo's `Complementarity` and `SOSConstraint`, read from the components themselves.

The writer refuses the first, unless a transformation has changed the model for good. Of the second it loses all
but one set of a variable, and frees a fixed member. So both are switched off while it runs, and the expressions that
they need are written as extra rows. The same goes for the components that `pyomo_logic` translates.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import Block, ConstraintList, SOSConstraint, Var, is_fixed, value
from pyomo.core.kernel.constraint import constraint, constraint_list
from pyomo.mpec import Complementarity

from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.expression.restrict import restrict
from cc_core.support.bounds import Bounds
from ccsolve.model.disjunctions import Disjunctions
from ccsolve.model.problem import Problem
from ccsolve.model.sources.pyomo_logic import LOGIC, Logic, switched_off


@dataclass(frozen=True)
class _Pair:
    name: str
    bounded: Any  # an extra row
    lower: float
    upper: float
    other: Any


@dataclass(frozen=True)
class _Set:
    name: str
    width: int
    members: list[Any]  # variables; an extra row stands for a fixed one


class PyomoDisjunctions:
    def __init__(self, block: Any) -> None:
        self.block = block
        self.is_kernel = not hasattr(block, "add_component")
        self.scratch: Any = None  # the component that owns the extra rows
        self.names: dict[int, str] = {}  # of the extra rows, by identity
        self.free_rows: list[Any] = []  # those that only give a value
        self.pairs: list[_Pair] = []
        self.sets: list[_Set] = []
        self.logic: Logic | None = None

    @property
    def variables(self) -> list[Any]:
        """Return the members of sets, which must be written even if no row uses them."""
        return [member for own in self.sets for member in own.members if id(member) not in self.names]

    @contextlib.contextmanager
    def as_rows(self) -> Iterator[None]:
        """Put extra rows in place of the pairs, sets and logic, and afterwards leave the model as it was."""
        kinds = Complementarity, SOSConstraint
        found = [(kind, own) for kind in kinds for own in self.block.component_data_objects(kind, active=True)]
        has_logic = not self.is_kernel and self.block.collect_ctypes(active=True).intersection(LOGIC)
        if not (found or has_logic):
            yield
            return
        name = "ccsolve_rows" if self.is_kernel else unique_component_name(self.block, "ccsolve_rows")
        self.scratch = constraint_list() if self.is_kernel else Block()
        setattr(self.block, name, self.scratch)
        try:
            if not self.is_kernel:
                self.scratch.rows = ConstraintList()
                self.scratch.zero = Var()
                self.scratch.zero.fix(0)
            for kind, own in found:
                (self._add_set if kind is SOSConstraint else self._add_pair)(own)
                own.deactivate()
            self.logic = Logic(self.block, self.scratch, self._add_bounded) if has_logic else None
            with switched_off(self.block) if has_logic else contextlib.nullcontext():
                yield
        finally:
            delattr(self.block, name)
            for _, own in found:
                own.activate()

    def _add_bounded(self, name: str, lower: float | None, body: Any, upper: float | None) -> Any:
        """Add a bounded row. With no variable in the body, Pyomo would refuse the row or swap its body and bound."""
        row = self.scratch.rows.add((lower, body + self.scratch.zero if is_fixed(body) else body, upper))
        self.names[id(row)] = name
        return row

    def _add_row(self, name: str, expression: Any, is_equation: bool = False) -> Any:
        """Add a row with a bound, or the writer would skip it. The written bound then tells the row's zero."""
        if self.is_kernel:
            self.scratch.append(row := constraint(body=expression, lb=0))
        else:
            row = self._add_bounded(name, 0, expression, 0 if is_equation else None)
        self.names[id(row)] = name
        self.free_rows += [] if is_equation else [row]
        return row

    def _add_set(self, own: Any) -> None:
        if own.level not in (1, 2):
            raise ValueError(f"the SOSConstraint {own.name} has level {own.level}; only 1 and 2 are supported")
        items = own.items() if self.is_kernel else own.get_items()
        members = [member for member, _ in sorted(items, key=lambda item: value(item[1]))]
        members = [self._add_row(f"{own.name}: {v.name}", v) if v.fixed else v for v in members]
        self.sets += [_Set(own.name, own.level, members)] if members else []

    def _add_pair(self, own: Any) -> None:
        if any(isinstance(part, bool | np.bool_) for part in own._args):
            raise ValueError(
                f"a side of the Complementarity {own.name} compares two constants, which leaves only True or False; "
                "make its Param mutable"
            )
        parts = [own._canonical_expression(part) for part in own._args]
        for part in parts:
            if len(part) == 2:  # an equation holds whatever the other side does
                self._add_row(own.name, part[1] - part[0], is_equation=True)
                return
        counts = [(part[0] is not None) + (part[2] is not None) for part in parts]
        if sum(counts) != 2:
            raise ValueError(f"the Complementarity {own.name} has {sum(counts)} bounds, and needs exactly two")
        if not all(bound is None or is_fixed(bound) for part in parts for bound in part[::2]):
            raise ValueError(f"the Complementarity {own.name} has a range with a free variable in a bound")
        k = int(counts[1] > counts[0])
        (lower, bounded, upper), (other_lower, other, other_upper) = parts[k], parts[1 - k]
        if counts[k] == 1:  # the other side's slack is positive at a lower end, and negative at an upper one
            other = other - other_lower if other_upper is None else other_upper - other
            other = other if upper is None else -other
        self.pairs.append(
            _Pair(
                own.name,
                self._add_row(f"{own.name}: side {1 + k}", bounded),
                -math.inf if lower is None else value(lower),
                math.inf if upper is None else value(upper),
                self._add_row(f"{own.name}: side {2 - k}", other),
            )
        )

    def name_of(self, row: Any) -> str:
        return self.names.get(id(row)) or row.name

    def added_to(self, problem: Problem, variables: list[Any], rows: list[Any]) -> Problem:
        """Return the problem that was written, with the disjunctions added and the extra rows last."""
        n = len(variables)
        numbers = {id(own): k for k, own in enumerate([*variables, *rows])}
        zeros = np.r_[np.zeros(n), problem.given_row_bounds.lower]

        def numbered(items: list[Any]) -> Any:
            return np.array([numbers[id(own)] for own in items], np.intp)

        bounded = numbered([p.bounded for p in self.pairs])
        others = numbered([p.other for p in self.pairs])
        ends = Bounds(*(np.array([(p.lower, p.upper) for p in self.pairs]).reshape(-1, 2).T + zeros[bounded]))
        parts = [Disjunctions.of_pairs([p.name for p in self.pairs], bounded, ends, others, zeros[others])]
        for own in self.sets:
            members = numbered(own.members)
            parts.append(Disjunctions.of_set(own.name, own.width, members, zeros[members]))
        lower = problem.given_row_bounds.lower.copy()
        lower[numbered(self.free_rows) - n] = -np.inf
        problem = replace(
            problem,
            given_row_bounds=Bounds(lower, problem.given_row_bounds.upper),
            disjunctions=Disjunctions.joined([problem.disjunctions, *parts]),
        )
        order = np.argsort([id(row) in self.names for row in rows], kind="stable")
        if not (self.logic and self.logic.guarded):
            return _with_rows(problem, order)
        exact, restriction = (
            _with_rows(problem, order[~np.isin(order, numbered(left_out) - n)])
            for left_out in (self.logic.unguarded, self.logic.guarded)
        )
        return replace(exact, restriction=restriction)


def _with_rows(problem: Problem, rows: Any) -> Problem:
    """Return the problem with only these rows, in this order."""
    if np.array_equal(rows, np.arange(problem.n_constraints)):
        return problem
    assert problem.functions
    n, factors = problem.n_variables, problem.scaling_factors
    functions = restrict(problem.functions, rows.astype(np.int32), np.arange(n, dtype=np.int32), np.zeros(n))
    order = np.r_[np.arange(n), n + rows]
    numbers = np.full(n + problem.n_constraints, -1)
    numbers[order] = np.arange(len(order))
    return replace(
        problem,
        evaluator=TapeEvaluator(functions),
        given_row_bounds=problem.given_row_bounds.take(rows),
        scaling_factors=None if factors is None else factors[np.r_[order, -1]],
        given_constraint_names=[problem.constraint_names[i] for i in rows],
        disjunctions=problem.disjunctions and problem.disjunctions.renumbered(numbers),
    )
