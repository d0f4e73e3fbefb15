"""Where the imported functions of a .nl file come from: only from libraries that the user has named."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence

from cc_core.expression.calls import Call
from cc_core.nl.imports import LibraryCall, open_library
from cc_core.support.errors import ModelError

Argument = bytes | float | None  # a string, a constant, or one that varies
Layout = tuple[bytes | bool, ...]
PYTHON_CALLBACK = "pyomo_socket_server"  # the name under which Pyomo writes every Python function
_PATH = re.compile(r""""([^"]+)"|'([^']+)'|([^\s"'](?:[^\r\n\t]*\S)?)""")


def layout_of(arguments: Sequence[Argument]) -> Layout:
    return tuple(given if isinstance(given, bytes) else given is not None for given in arguments)


def split_paths(text: str) -> list[str]:
    """Split a list of libraries as the AMPL Solver Library does: one a line, or several in quotes. "-" is none."""
    paths = ["".join(forms) for forms in _PATH.findall(text)]
    return [os.path.join(path, "amplfunc.dll") if os.path.isdir(path) else path for path in paths if path != "-"]


def listed_paths(environment: Mapping[str, str]) -> list[str]:
    """Return the libraries in `ampl_funclibs`, which AMPL sets, and then those in `AMPLFUNC`."""
    return [path for name in ("ampl_funclibs", "AMPLFUNC") for path in split_paths(environment.get(name, ""))]


class Libraries:
    """Those given, then those that the environment lists. One is loaded only if the earlier ones lack a function."""

    def __init__(self, paths: Iterable[str] = ()) -> None:
        self.paths = list(dict.fromkeys([*paths, *listed_paths(os.environ)]))
        self.calls: dict[tuple[str, Layout], Call] = {}

    def __call__(self, name: str, arguments: list[Argument]) -> Call:
        key = name, layout_of(arguments)
        if key not in self.calls:
            self.calls[key] = self._find(*key)
        return self.calls[key]

    def _find(self, name: str, layout: Layout) -> Call:
        if name == PYTHON_CALLBACK:
            raise ModelError(
                "a Pyomo ExternalFunction on Python callbacks cannot travel in a file: "
                "pass the model itself to ccsolve.solve, or import ccsolve.pyomo before calling SolverFactory"
            )
        if not self.paths:
            raise ModelError(f"the imported function {name!r} needs a library: put its path in the variable AMPLFUNC")
        for path in self.paths:
            try:
                library = open_library(path)
            except ModelError as error:
                raise ModelError(f"looking for the imported function {name!r}: {error}") from None
            if name in library.names:
                return LibraryCall(name, layout, library)
        raise ModelError(f"the imported function {name!r} is not in {', '.join(map(repr, self.paths))}")
