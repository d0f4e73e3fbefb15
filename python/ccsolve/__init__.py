"""Feasible points and best optima of hard nonlinear programs, with no good start point.

Public: the names in `__all__`, and the modules `casadi`, `plot` and `pyomo`. The rest may change.
"""

import importlib as _importlib
import os as _os
import sys as _sys

TYPE_CHECKING = False  # type checkers know the name, and `typing` is slow to import
if TYPE_CHECKING:
    from ccsolve._public import *  # noqa: F403
    from ccsolve._public import __all__ as __all__
else:

    def __getattr__(name: str) -> object:
        """The command has loaded only what it needs, so there the rest loads on first use."""
        if name in ("__all__", "__version__") or not name.startswith("_"):
            public = _importlib.import_module("ccsolve._public")
            globals().update({own: getattr(public, own) for own in ("__all__", *public.__all__)})
        if name not in globals():
            raise AttributeError(f"module 'ccsolve' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})

    # Any other program gets the whole library now, rather than within the time limit of its first search.
    if _os.path.basename("".join(getattr(_sys, "argv", [])[:1])) not in ("ccsolve", "ccsolve.exe", "-m"):
        __getattr__("__all__")


if "pyomo.environ" in _sys.modules:  # Pyomo has no entry point for solvers, and it is never loaded for this
    try:  # noqa: SIM105
        import ccsolve.pyomo as _plugin  # noqa: F401
    except ImportError:  # too old for the plugin; the executable still serves
        pass
