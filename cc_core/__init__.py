"""The compiled core of ccsolve. It imports NumPy alone.

Public: the names in `__all__`, `api.pxd` and `include/cc_core.h`.
"""

import importlib.util
import pkgutil
from pathlib import Path

if importlib.util.find_spec("cc_core._capsule") is None:  # Python was started in a checkout, which hides the install
    __path__ = pkgutil.extend_path(__path__, __name__)[::-1]

from cc_core._capsule import capsule as _api  # noqa: F401  (cc_import finds it here)
from cc_core._step import ConsensusStep, consensus_step

__all__ = ["ConsensusStep", "consensus_step", "get_include"]


def get_include() -> str:
    """The folder that holds `cc_core.h`."""
    return str(Path(__file__).with_name("include"))
