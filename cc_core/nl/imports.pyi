from cc_core.expression.calls import Call

class Library:
    path: str
    names: list[str]

class LibraryCall(Call):
    def __init__(self, name: str, layout: tuple[bytes | bool, ...], library: Library) -> None: ...

def open_library(path: str) -> Library: ...
