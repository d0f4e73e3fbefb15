"""Every call that only some operating systems have, each with what happens on the others."""

import contextlib
import ctypes
import errno
import functools
import math
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator

# A terminal sends these to every process of a command: Ctrl-C, and on Windows also Ctrl-Break.
KEYBOARD_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGBREAK") if hasattr(signal, name))
_POLL_SECONDS = 0.2
_READER_WAITS = (0.001, 0.01, 0.05, 0.2, 0.5)  # seconds between tries to replace a file that is open
_NO_FORTRAN_HANDLER = "FOR_DISABLE_CONSOLE_CTRL_HANDLER"


@functools.cache
def _cpu_quota() -> float:
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/cpu.max") as file:
        quota, period = file.read().split()
        return math.ceil(int(quota) / int(period))
    return math.inf


def usable_cores() -> int:
    """Count the cores within Linux's affinity mask and a container's quota. Elsewhere all of them count."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(cores, _cpu_quota()))


def after_fork(action: Callable[[], None]) -> None:
    """Have a forked child call `action`. Windows has no fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


def kill_process(pid: int) -> None:
    """End a process at once. Windows has no SIGKILL, and there SIGTERM cannot be caught."""
    os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


def wait_for_parent(parent: int) -> None:
    """Return once the parent has ended. POSIX gives this process another parent, and Windows signals a handle."""
    if sys.platform == "win32":
        import multiprocessing

        if process := multiprocessing.parent_process():
            return process.join()
    while os.getppid() == parent:
        time.sleep(_POLL_SECONDS)


def replace_file(source: str, target: str) -> None:
    """Rename `source` over `target`. Windows refuses while a reader or a virus scanner has either open."""
    for seconds in _READER_WAITS if sys.platform == "win32" else ():
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(seconds)
    os.replace(source, target)


def is_closed_pipe(error: BaseException) -> bool:
    """Say whether a write failed because the reader has gone, which Windows reports as an invalid argument."""
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return error.filename is None
    return isinstance(error, BrokenPipeError)


@contextlib.contextmanager
def keeping_ctrl_c() -> Iterator[None]:
    """Load libraries in this context, or on Windows Intel's Fortran runtime makes Ctrl-C abort the process."""
    is_needed = sys.platform == "win32" and _NO_FORTRAN_HANDLER not in os.environ
    if is_needed:
        os.environ[_NO_FORTRAN_HANDLER] = "1"
    try:
        yield
    finally:
        if is_needed:
            os.environ.pop(_NO_FORTRAN_HANDLER, None)


def flush_c_output() -> None:
    """Write out what compiled libraries have printed. On Windows, that is those on the Universal C Runtime."""
    with contextlib.suppress(OSError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
