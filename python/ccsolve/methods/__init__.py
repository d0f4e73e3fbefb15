"""The methods by name, each with the type of its options."""

import importlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ccsolve.search.state import Search
from ccsolve.support.options import Options

Method = tuple[Callable[[Search, Any], None], type[Options]]
_HOMES = {  # the module and the options' type; the function has the method's name
    "auto": ("auto.loop", "AutoOptions"),
    "br-mcc": ("mcc", "MccOptions"),
    "fr-mcc": ("mcc", "MccOptions"),
    "v-mcc": ("mcc", "MccOptions"),
    "msc": ("ccgo", "MscOptions"),
    "ccgo": ("ccgo", "CcgoOptions"),
    "oqnlp": ("oqnlp", "OqnlpOptions"),
    "cpopt": ("cpopt", "CpoptOptions"),
}


class _Methods(Mapping[str, Method]):
    """Each is imported when it is asked for, so that the executable starts sooner."""

    def __init__(self, homes: dict[str, tuple[str, str]]) -> None:
        self.homes = homes

    def __getitem__(self, name: str) -> Method:
        home, options = self.homes[name]
        module = importlib.import_module(f"ccsolve.methods.{home}")
        return getattr(module, name.replace("-", "_")), getattr(module, options)

    def __iter__(self) -> Iterator[str]:
        return iter(self.homes)

    def __len__(self) -> int:
        return len(self.homes)


METHODS = _Methods(_HOMES)
LISTING_METHODS = _Methods({"find_all": ("enumeration.find_all", "FindAllOptions")})  # they have goals of their own
