"""ccsolve as a solver for CasADi: `nlpsol` stands in for `casadi.nlpsol`, and `solve` for `Opti.solve`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

try:
    import casadi as ca
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("ccsolve.casadi needs CasADi: install ccsolve with its 'casadi' extra") from error

from ccsolve.interfaces.casadi_calls import Answer, Calls
from ccsolve.model.sources.casadi import Arguments, OptiReader, as_function

__all__ = ["OptiSolution", "nlpsol", "solve"]

_DEFAULTS = {"lbx": -np.inf, "ubx": np.inf, "lbg": -np.inf, "ubg": np.inf}  # the other inputs' are zero


class _Solver(ca.Callback):
    """A `casadi.Function`, so that CasADi itself checks and broadcasts the arguments."""

    def __init__(self, name: str, function: ca.Function, opts: Mapping[str, Any]) -> None:
        ca.Callback.__init__(self)
        self._calls = Calls(function, opts)
        self._error: BaseException | None = None
        x = function.sparsity_in(0)
        p = function.sparsity_in(1)
        g = function.sparsity_out(1)
        self._inputs = x, p, x, x, g, g, x, g
        self._outputs = x, ca.Sparsity.scalar(), g, x, g, p
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_name_in(self, k: int) -> str:
        return Arguments._fields[k]

    def get_name_out(self, k: int) -> str:
        return Answer._fields[k]

    def get_sparsity_in(self, k: int) -> ca.Sparsity:
        return self._inputs[k]

    def get_sparsity_out(self, k: int) -> ca.Sparsity:
        return self._outputs[k]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Any, outputs: Any) -> int:
        """CasADi gives None for an input of zeros, and for an output that nobody wants."""
        given = (
            np.zeros(shape.nnz()) if buffer is None else np.frombuffer(buffer).copy()
            for buffer, shape in zip(inputs, self._inputs)
        )
        try:
            answer = self._calls(Arguments(*given))
        except BaseException as error:  # CasADi would turn it into text
            self._error = error
            return 1
        for buffer, values in zip(outputs, answer):
            if buffer is not None:
                np.frombuffer(buffer)[:] = values
        return 0

    def call(self, arguments: Any, *flags: bool) -> Any:
        self._error = None
        try:
            return super().call(_DEFAULTS | arguments if isinstance(arguments, dict) else arguments, *flags)
        except RuntimeError:
            if self._error is None:
                raise
        raise self._error

    def stats(self, mem: int = 0) -> dict[str, Any]:
        if not self._calls.stats:
            raise RuntimeError("No stats available: the solver has not finished a call")
        return dict(self._calls.stats)


def nlpsol(name: str, nlp: Mapping[str, Any] | ca.Function, opts: Mapping[str, Any] | None = None) -> ca.Function:
    """Make a solver as `casadi.nlpsol` does, with no plugin's name among the arguments.

    Its first call is a search. A later one starts from the last optimum, and searches only if that fails.
    `opts` takes ccsolve's options, CasADi's `discrete` and `error_on_fail`, and Ipopt's; see docs/use-casadi.md.
    """
    if isinstance(nlp, str):
        raise TypeError(f"nlpsol takes (name, nlp, opts) here: leave out the plugin's name, {nlp!r}")
    return _Solver(name, as_function(nlp), opts or {})


class OptiSolution:
    """The answer to an `Opti`, with the methods of `casadi.OptiSol`. Later solves do not change it."""

    def __init__(self, opti: ca.Opti, stats: dict[str, Any]) -> None:
        self.opti = ca.OptiAdvanced(opti.copy())
        self._stats = stats

    def value(self, expression: Any, values: Any = ()) -> Any:
        return self.opti.value(expression, list(values))

    def value_variables(self) -> list[ca.MX]:
        return self.opti.value_variables()

    def value_parameters(self) -> list[ca.MX]:
        return self.opti.value_parameters()

    def stats(self) -> dict[str, Any]:
        return dict(self._stats)


def solve(opti: ca.Opti, **options: Any) -> OptiSolution:
    """Solve as `opti.solve()` does, with the options of `nlpsol` as keywords.

    It raises RuntimeError on failure, and `opti.debug.value` then shows the best point. Solving again after
    `set_value` or `set_initial`, with the same options, starts warm.
    """
    if not isinstance(opti, ca.Opti):
        raise TypeError(f"opti must be a casadi.Opti, not {type(opti).__name__}")
    reader, calls, earlier_options = vars(opti).get("_ccsolve", (None, None, None))  # kept for the life of `opti`
    if not (reader and reader.is_current(opti) and repr(options) == earlier_options):
        reader = OptiReader(opti)
        calls = Calls(reader.function, {"discrete": reader.discrete} | options | {"error_on_fail": False})
        vars(opti)["_ccsolve"] = reader, calls, repr(options)
    answer = calls(reader.arguments(opti))
    reader.store(opti, answer.x, answer.lam_g)
    if not calls.stats["success"] and options.get("error_on_fail", True):
        raise RuntimeError(
            f"Solver failed with status {calls.stats['return_status']}. {calls.stats['message']} "
            "opti.debug.value shows the best point."
        )
    return OptiSolution(opti, calls.stats)
