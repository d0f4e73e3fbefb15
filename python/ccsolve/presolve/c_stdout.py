"""Keep a compiled library's stray printf off the user's terminal.

HiGHS, as SciPy ships it, prints a debugging line in some integer programs whatever its options say.
Redirecting the file descriptor would swallow other threads' Python output too, so with glibc only the
C library's own `stdout` stream is swapped. Elsewhere the line gets through.
"""

import contextlib
import ctypes
import functools
import os
import threading
from collections.abc import Iterator

_lock = threading.Lock()
_saved: list[int | None] = []


@functools.cache
def _streams() -> tuple[ctypes.c_void_p, int] | None:
    """C's `stdout` variable, and a stream to nowhere."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        if os.confstr("CS_GNU_LIBC_VERSION"):
            libc = ctypes.CDLL(None)
            libc.fopen.restype = ctypes.c_void_p
            if nowhere := libc.fopen(os.devnull.encode(), b"we"):
                return ctypes.c_void_p.in_dll(libc, "stdout"), nowhere
    return None


@contextlib.contextmanager
def muted_c_output() -> Iterator[None]:
    if (streams := _streams()) is None:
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
