"""Feasible points and best optima of hard nonlinear programs, with no good start point.

Public: the names in `__all__`, and the modules `casadi`, `plot` and `pyomo`. The rest may change.
"""

import importlib as _importlib
import os as _os
import sys as _sys

TYPE_CHECKING = False  # type checkers know the name, and `typing` is slow to import
if TYPE_CHECKING:
    from typing import Any

    from ccsolve._public import *  # noqa: F403
    from ccsolve._public import __all__ as __all__
else:

    def __getattr__(name: str) -> object:
        """Load a public name on first use, since the command has loaded only what it needs."""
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


class _PyomoHook:
    """Pyomo has no entry point for solvers, so this import hook registers ours once the program has loaded it."""

    @staticmethod
    def register() -> None:
        try:  # noqa: SIM105
            _importlib.import_module("ccsolve.pyomo")
        except ImportError:  # too old for the plugin; the executable still serves
            pass

    def find_spec(self, name: str, path: "Any", target: object = None) -> "Any":
        if name != "pyomo.environ":
            return None
        spec = _importlib.import_module("importlib.machinery").PathFinder.find_spec(name, path)
        if spec:
            execute = spec.loader.exec_module
            spec.loader.exec_module = lambda module: (execute(module), self.register())
        return spec


if "pyomo.environ" in _sys.modules:
    _PyomoHook.register()
else:
    _sys.meta_path.insert(0, _PyomoHook())
