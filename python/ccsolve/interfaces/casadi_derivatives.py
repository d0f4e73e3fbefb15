"""The derivatives of a CasADi solver's latest answer, by CasADi's names and with its signs."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from cc_core.support.bounds import Bounds
from ccsolve.certify.active_set import ActiveSet
from ccsolve.interfaces.casadi_calls import Answer, Calls
from ccsolve.interfaces.derivatives import Sensitivity
from ccsolve.model.sources.casadi import CasadiNlp


class CasadiSensitivity(Sensitivity):
    def __init__(self, calls: Calls, parameters: Iterable[Any]) -> None:
        if not (calls.last and calls.stats.get("success")):
            raise ValueError("the solver has no optimum: its latest call must have succeeded")
        (given, answer), nlp = calls.last, calls.nlp
        if nlp.roots is None:  # a solve goes without the second derivatives in the parameters
            nlp = CasadiNlp(nlp.function, nlp.parametric.is_integer[: nlp.n], in_parameters=True)
        self._n = nlp.n
        self._all = [f"p[{k}]" for k in range(nlp.n_parameters)]
        problem = replace(
            nlp.parametric,
            given_bounds=Bounds(np.r_[given.lbx, given.p], np.r_[given.ubx, given.p]),
            given_row_bounds=Bounds(given.lbg, given.ubg),
            given_variable_names=[*(f"x[{j}]" for j in range(nlp.n)), *self._all],
        )
        super().__init__(ActiveSet(problem, np.r_[answer.x, given.p], -answer.lam_g), parameters)

    def _is_indexed(self, parameter: Any) -> bool:
        return bool(parameter == "p")

    def _members(self, parameter: Any) -> list[str]:
        return self._all if self._is_indexed(str(parameter)) else super()._members(str(parameter))

    def _read(self, component: Any, parameter: str, of_bound: bool) -> Any:
        if of_bound or not (found := re.fullmatch(rf"({'|'.join(Answer._fields)})(?:\[(\d+)\])?", str(component))):
            raise ValueError(f"ask for one of the outputs {', '.join(Answer._fields)}, or for an entry such as 'x[0]'")
        rates = self._rates_in(parameter)
        system = self._system
        lam_x, lam_p, lam_g = np.split(0.0 - rates.multipliers, [self._n, system.n])
        rows = system.problem.jacobian(system.x) @ rates.x
        outputs = {"x": rates.x[: self._n], "g": rows, "lam_x": lam_x, "lam_g": lam_g, "lam_p": lam_p}
        values = np.array(outputs.get(found[1], rates.objective))
        return values.flat[int(found[2])] if found[2] else values
