from collections.abc import Callable

from cc_core.support.types import Reals

class Call:
    name: str
    layout: tuple[bytes | bool, ...]
    @property
    def complaint(self) -> str: ...

class PythonCall(Call):
    def __init__(
        self, name: str, layout: tuple[bytes | bool, ...], function: Callable[[Reals, int], Reals]
    ) -> None: ...

class Calls:
    items: list[Call]
