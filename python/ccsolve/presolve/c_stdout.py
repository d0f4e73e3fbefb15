"""Keep a compiled library's stray printf off the user's terminal.

HiGHS, as SciPy ships it, prints a debugging line in some integer programs whatever its options say.
Redirecting the file descriptor would swallow other threads' Python output too, so with glibc only the
C library's own `stdout` stream is swapped. Elsewhere the line gets through.
"""

import contextlib
import threading
from collections.abc import Iterator

from cc_core.support.system import c_stdout

_lock = threading.Lock()
_saved: list[int | None] = []


@contextlib.contextmanager
def muted_c_output() -> Iterator[None]:
    if (streams := c_stdout()) is None:
        yield
        return
    stdout, nowhere = streams
    with _lock:
        _saved.append(stdout.value)
        stdout.value = nowhere
    try:
        yield
    finally:
        with _lock:  # the last to leave pops what the first one saved
            stdout.value = _saved.pop()
