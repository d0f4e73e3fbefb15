"""The steps of a sweep over a Pyomo model, which itself holds the changes and the last optimum."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import active_import_suffix_generator

from cc_core.support.errors import ModelError
from cc_core.support.types import Reals
from ccsolve.interfaces.suffixes import load_suffixes
from ccsolve.model.sources.pyomo import CompiledPyomo, compile_pyomo
from ccsolve.model.sources.pyomo_changes import ChangingPyomo, is_free
from ccsolve.results.result import Result


class PyomoSteps:
    def __init__(self, block: Any) -> None:
        if not isinstance(block, BlockData):
            raise ModelError("a sweep cannot follow the changes of a pyomo.kernel block: pass ccsolve.load(block)")
        if not block.parent_component().is_constructed():
            raise ModelError(f"Pyomo model {block.name!r} is abstract: pass the result of its create_instance()")
        self.block = block
        self.changing = ChangingPyomo(block)
        self.compiled: CompiledPyomo  # of the latest solve
        self.duals: dict[Any, float] = {}
        self.ranks: dict[int, int] = {}  # of the variables and rows, in the order in which they were first seen

    def change(self, *changes: object) -> None:
        if any(change is not None for change in changes):
            raise ValueError("change the Pyomo model itself: its Params, fixings, bounds and values are read each time")

    def for_warm_start(self) -> tuple[CompiledPyomo, Reals | None, Reals | None] | None:
        if (compiled := self.changing.current()) is None:
            return None
        self.compiled = compiled
        x0 = np.array([leaf.value for leaf in compiled.variables], float)
        multipliers = np.array([self.duals.get(row, 0.0) for row in compiled.constraints]) if self.duals else None
        return compiled, np.where(np.isfinite(x0), x0, 0.0), multipliers

    def for_search(self) -> tuple[CompiledPyomo, Reals | None]:
        """Compile afresh with the parameters as constants, which helps presolve. A search costs far more than this."""
        self.compiled = compile_pyomo(self.block)
        return self.compiled, None

    def _ordered(self, components: list[Any]) -> list[int]:
        ranks = [self.ranks.setdefault(id(component), len(self.ranks)) for component in components]
        return sorted(range(len(ranks)), key=ranks.__getitem__)

    def presented(self, result: Result) -> Result:
        """Drop the parameters from a result, and put it in the same order whichever compiled form was solved."""
        variables = self.compiled.variables
        rows = self._ordered(self.compiled.constraints)
        columns = [j for j in self._ordered(variables) if is_free(variables[j])]
        names = self.compiled.problem.variable_names
        places = {old: new for new, old in enumerate(rows)}
        return replace(
            result,
            x=result.x[columns],
            optima=[
                replace(own, x=own.x[columns], multipliers=None if own.multipliers is None else own.multipliers[rows])
                for own in result.optima
            ],
            violated_rows=[replace(own, row=places.get(own.row, own.row)) for own in result.violated_rows],
            variable_names=[names[j] for j in columns],
            _signature=None,
        )

    def keep(self, result: Result) -> None:
        for leaf, value in zip(self.compiled.variables, result.x.tolist()):
            if is_free(leaf):
                leaf.set_value(value, skip_validation=True)
        duals = [] if result.multipliers is None else result.multipliers.tolist()
        self.duals = dict(zip(self.compiled.constraints, duals))
        load_suffixes(dict(active_import_suffix_generator(self.block)), self.compiled, result.optima[0])
