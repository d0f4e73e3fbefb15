"""The compiled core of ccsolve. It imports NumPy alone.

Public: the names in `__all__`, `api.pxd` and `include/cc_core.h`.
"""

import importlib.util
import pkgutil
from pathlib import Path

if importlib.util.find_spec("cc_core._capsule") is None:  # Python was started in a checkout, which hides the install
    __path__ = pkgutil.extend_path(__path__, __name__)[::-1]

from cc_core._capsule import capsule as _api  # noqa: F401  (cc_import finds it here)
from cc_core._kernels import (
    ConsensusStep,
    FeasibilityVectors,
    consensus_step,
    feasibility_vectors,
    single_linkage,
    vote,
)

__all__ = [
    "ConsensusStep",
    "FeasibilityVectors",
    "consensus_step",
    "feasibility_vectors",
    "get_include",
    "single_linkage",
    "vote",
]


def get_include() -> str:
    """Return the folder that holds `cc_core.h`."""
    return str(Path(__file__).with_name("include"))
