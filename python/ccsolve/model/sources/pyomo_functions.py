"""Pyomo's `ExternalFunction`: from its library, or from its Python callbacks."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from pyomo.core.base.external import PythonCallbackFunction

from cc_core.expression.calls import Call, PythonCall
from cc_core.nl.libraries import PYTHON_CALLBACK, Argument, Layout, Libraries, layout_of
from cc_core.support.bounds import Bounds
from cc_core.support.types import Indices, Reals
from ccsolve.model.sources.callables import as_vector, mark_as_model_error
from ccsolve.model.sources.differences import Differences

_UNDEFINED = ArithmeticError, ValueError  # as `math` raises them outside a domain
_NO_LIBRARY = "pyomo_ampl.so"  # what the writer lists for Python functions
_ORDERS = "value", "gradient", "Hessian"


@dataclass(eq=False)
class _Callbacks:
    """The callbacks of one function. They hold no Pyomo object, so that a worker is not sent the whole model."""

    name: str
    layout: Layout
    by_order: tuple[Callable[..., Any] | None, ...]
    all_orders: Callable[..., Any] | None
    complaint: str = ""  # the latest exception that was taken for "undefined here"

    @cached_property
    def _reals(self) -> Indices:
        """Return the positions of the arguments that are numbers."""
        return np.flatnonzero([not isinstance(given, bytes) for given in self.layout])

    @cached_property
    def _triangle(self) -> tuple[Indices, Indices]:
        """Return the rows and columns of a packed Hessian."""
        columns, rows = np.tril_indices(len(self._reals))
        return rows, columns

    def __call__(self, numbers: Reals, order: int) -> Reals:
        """Call the function whose number is the last argument.

        The derivatives by that number come last, and are zero.
        """
        return np.append(self._outputs(numbers[:-1], order), np.zeros((0, 1, len(numbers))[order]))

    def _outputs(self, numbers: Reals, order: int) -> Reals:
        if (given := self._ask(numbers, order)) is None and order:
            return self._by_differences(numbers, order)
        count = len(self.layout)
        what = f"the {_ORDERS[order]} of the ExternalFunction {self.name}"
        if order == 0:
            return as_vector(given, 1, what)
        if isinstance(given, list | tuple):  # nobody can be expected to differentiate by a string
            given = [0.0 if entry is None else entry for entry in given]
        if order == 1:
            return as_vector(given, count, what)[self._reals]
        rows, columns = (self._reals[indices] for indices in self._triangle)
        return as_vector(given, count * (count + 1) // 2, what)[rows + columns * (columns + 1) // 2]

    def _ask(self, numbers: Reals, order: int) -> Any:
        """Return what the callback of that order gives, or None if there is none."""
        values = iter(numbers.tolist())
        arguments = [given.decode() if isinstance(given, bytes) else next(values) for given in self.layout]
        fixed = [given is not False for given in self.layout]
        try:
            if self.all_orders:
                return self.all_orders(arguments, order, fixed)[order]
            function = self.by_order[order]
            return function and (function(arguments, fixed) if order else function(*arguments))
        except _UNDEFINED as error:
            self.complaint = f"{type(error).__name__}: {error}"
            return np.nan
        except Exception as error:
            mark_as_model_error(error)
            raise

    def _by_differences(self, numbers: Reals, order: int) -> Reals:
        """Take differences of the order below. Constants stay as they are, since one may be a count or a switch."""
        count = len(numbers)
        is_constant = np.array([self.layout[k] for k in self._reals])
        n_rows = 1 if order == 1 else count
        everywhere = Bounds(np.full(count, -np.inf), np.full(count, np.inf))
        rows, columns = np.indices((n_rows, count)).reshape(2, -1)
        differences = Differences(rows, columns, n_rows, everywhere.fixing(is_constant, numbers))
        slopes = differences(partial(self._outputs, order=order - 1), numbers)
        return slopes if order == 1 else slopes.reshape(count, count)[self._triangle]


class PyomoFunctions:
    """Finds the calls in what Pyomo's writer wrote."""

    def __init__(self, libraries: Iterable[str | None]) -> None:
        self.libraries = Libraries(path for path in libraries if path and path != _NO_LIBRARY)
        self.calls: dict[tuple[Argument, Layout], Call] = {}

    def __call__(self, name: str, arguments: list[Argument]) -> Call:
        if name != PYTHON_CALLBACK:
            return self.libraries(name, arguments)
        # The last argument is the function's number in Pyomo's registry.
        number = arguments[-1]
        layout = layout_of(arguments)
        if (number, layout) not in self.calls:
            own = PythonCallbackFunction.global_registry[int(number or 0)]()
            callbacks = _Callbacks(own.name, layout[:-1], (own._fcn, own._grad, own._hess), own._fgh)
            self.calls[number, layout] = PythonCall(own.name, layout, callbacks)
        return self.calls[number, layout]
