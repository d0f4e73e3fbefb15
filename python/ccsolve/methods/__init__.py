"""The methods by name, each with the type of its options."""

from collections.abc import Callable
from typing import Any

from cc_core.support.errors import ModelError
from ccsolve.disjunctive.solver import OnSides
from ccsolve.methods import auto, ccgo, cpopt, disjunctive, mcc, oqnlp
from ccsolve.search.options import Options
from ccsolve.search.state import Search

Method = Callable[[Search, Any], None]


def _choosing_sides(method: Method) -> Method:
    """For a method that picks starts: its local solver is what honours the disjunctions."""

    def run(search: Search, options: Any) -> None:
        if search.problem.disjunctions:
            search.chosen_solver = OnSides(search.solver)
        method(search, options)

    return run


def _cpopt(search: Search, options: cpopt.CpoptOptions) -> None:
    if search.problem.disjunctions:
        raise ModelError("cpopt cannot honour complementarity or SOS constraints; every other method can")
    cpopt.cpopt(search, options)


METHODS: dict[str, tuple[Method, type[Options]]] = {
    "auto": (disjunctive.auto_on_any, auto.AutoOptions),
    "br-mcc": (_choosing_sides(mcc.br_mcc), mcc.MccOptions),
    "fr-mcc": (_choosing_sides(mcc.fr_mcc), mcc.MccOptions),
    "v-mcc": (_choosing_sides(mcc.v_mcc), mcc.MccOptions),
    "msc": (_choosing_sides(ccgo.msc), ccgo.MscOptions),
    "ccgo": (_choosing_sides(ccgo.ccgo), ccgo.CcgoOptions),
    "oqnlp": (_choosing_sides(oqnlp.oqnlp), oqnlp.OqnlpOptions),
    "cpopt": (_cpopt, cpopt.CpoptOptions),
}
