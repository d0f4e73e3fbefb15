"""`Sensitivity`: an optimum's derivatives, looked up by the names of a compiled model."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from cc_core.support.types import Reals
from ccsolve.certify.active_set import ActiveSet, Rates
from ccsolve.support.options import unknown


class Sensitivity:
    """The derivatives of one optimum in some parameters. Later changes to the model do not change them."""

    def __init__(self, system: ActiveSet, parameters: Iterable[Any]) -> None:
        self._system = system
        self._indices = {name: k for k, name in enumerate(system.names.tolist())}
        self._rates: dict[str, Rates | None] = {name: None for given in parameters for name in self._members(given)}

    def derivative(self, component: Any, parameter: Any, *, of_bound: bool = False) -> Any:
        """Differentiate a variable, the objective, a named expression or a constraint's dual in a parameter.

        With `of_bound`, differentiate the multiplier of a variable's bounds. The answer is a float, or an array with
        an axis for each argument that is indexed. Raises ValueError, with the reason, where there is no derivative.
        """
        names = self._members(parameter)
        with np.errstate(all="ignore"):
            found = np.array([self._read(component, name, of_bound) for name in names]).T
        found = found if self._is_indexed(parameter) else found[..., 0]
        return found if found.ndim else float(found)

    def _rates_in(self, name: str) -> Rates:
        if name not in self._rates:
            raise ValueError(f"{name} is not among the parameters that were given to `sensitivity`")
        try:
            rates = self._rates[name] = self._rates[name] or self._system.rates(*self._moves(name))
        except ValueError as error:
            raise ValueError(f"there is no derivative in {name}, since {error}") from None
        return rates

    # Another kind of model overrides the methods below.

    def _is_indexed(self, parameter: Any) -> bool:
        return False

    def _members(self, parameter: Any) -> list[str]:
        """Check a parameter, and name its entries."""
        if (k := self._index(parameter)) < self._system.n and not self._system.is_equation[k]:
            raise ValueError(f"{parameter} is not a parameter: fix it, with equal bounds")
        return [parameter]

    def _index(self, name: Any) -> int:
        if name not in self._indices:
            raise unknown("variable or constraint", str(name), self._indices)
        return self._indices[name]

    def _moves(self, name: str) -> tuple[Reals, Reals]:
        """Return the rates at which a parameter moves the lower and the upper bounds."""
        moves = 1.0 * (np.arange(len(self._system.names)) == self._index(name))
        return moves, moves

    def _read(self, component: Any, parameter: str, of_bound: bool) -> Any:
        rates = self._rates_in(parameter)
        if component == "objective" and component not in self._indices:
            return rates.objective
        k = self._index(component)
        return rates.multipliers[k] if of_bound or k >= len(rates.x) else rates.x[k]
