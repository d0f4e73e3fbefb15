"""The libraries that a search may come to need.

No choice in a search depends on whether they are loaded. An import cannot be interrupted, so a host program and a
worker load them before any clock starts. The command, which often needs none, loads each on first use.
"""

import importlib


def import_libraries() -> None:
    for name in "scipy.sparse", "scipy.optimize", "highspy":
        importlib.import_module(name)
