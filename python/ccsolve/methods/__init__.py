"""The methods by name, each with the type of its options."""

from collections.abc import Callable
from typing import Any

from ccsolve.methods import auto, ccgo, cpopt, mcc, oqnlp
from ccsolve.search.options import Options
from ccsolve.search.state import Search

METHODS: dict[str, tuple[Callable[[Search, Any], None], type[Options]]] = {
    "auto": (auto.auto, auto.AutoOptions),
    "br-mcc": (mcc.br_mcc, mcc.MccOptions),
    "fr-mcc": (mcc.fr_mcc, mcc.MccOptions),
    "v-mcc": (mcc.v_mcc, mcc.MccOptions),
    "msc": (ccgo.msc, ccgo.MscOptions),
    "ccgo": (ccgo.ccgo, ccgo.CcgoOptions),
    "oqnlp": (oqnlp.oqnlp, oqnlp.OqnlpOptions),
    "cpopt": (cpopt.cpopt, cpopt.CpoptOptions),
}
