"""SciPy and Ipopt are imported on first use. An import cannot be interrupted, so a short time limit forgoes it."""

import functools
import importlib
import importlib.util
import sys
import threading
from types import ModuleType
from typing import Any

_IMPORT_SECONDS = 1.5  # SciPy's optimisers take 0.5 to 1 s from a warm disk
_IPOPT_SECONDS = 0.2  # Ipopt without them takes 0.03 s
_EXTENSION = "ipopt_wrapper"  # cyipopt's compiled module, which it installs beside its package
_lock = threading.RLock()


@functools.cache
def _has_extension() -> bool:
    return _EXTENSION in sys.modules or importlib.util.find_spec(_EXTENSION) is not None


def can_afford(module: str, seconds_left: float) -> bool:
    is_quick = module == "cyipopt" and _has_extension()
    return module in sys.modules or seconds_left > (_IPOPT_SECONDS if is_quick else _IMPORT_SECONDS)


def _defer(name: str) -> None:
    """Register a package whose `__init__` runs only when one of its names is asked for.

    `importlib.util.LazyLoader` would run it as soon as a submodule is imported.
    """
    spec = importlib.util.find_spec(name)
    assert spec and spec.loader
    package, loader, has_begun = importlib.util.module_from_spec(spec), spec.loader, False

    def complete(attribute: str) -> Any:
        nonlocal has_begun
        with _lock:
            if not has_begun:
                has_begun = True
                loader.exec_module(package)
        if attribute not in vars(package):
            raise AttributeError(f"module {name!r} has no attribute {attribute!r}")
        return vars(package)[attribute]

    vars(package).update(__getattr__=complete, __dir__=lambda: complete("__name__") and list(vars(package)))
    sys.modules.setdefault(name, package)


def ipopt_module() -> ModuleType:
    """The module with cyipopt's `Problem`. The package itself imports SciPy, which takes ten times as long."""
    if not _has_extension():  # a cyipopt that is laid out otherwise
        return importlib.import_module("cyipopt")
    if "cyipopt" not in sys.modules:
        _defer("cyipopt")  # the compiled module imports `cyipopt.exceptions`
    try:
        return importlib.import_module(_EXTENSION)
    except ImportError:
        sys.modules.pop("cyipopt", None)  # so that the host's own import fails as it would have
        raise
