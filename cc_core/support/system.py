"""Every call that only some operating systems have, each with what happens on the others."""

import contextlib
import ctypes
import functools
import math
import os
import signal
import threading
import time
from collections.abc import Callable

_POLL_SECONDS = 0.2


@functools.cache
def _cpu_quota() -> float:
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/cpu.max") as file:
        quota, period = file.read().split()
        return math.ceil(int(quota) / int(period))
    return math.inf


def usable_cores() -> int:
    """Within Linux's affinity mask and a container's quota; elsewhere, all of them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(cores, _cpu_quota()))


def after_fork(action: Callable[[], None]) -> None:
    """Have a forked child call `action`. Windows has no fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


def kill_process(pid: int) -> None:
    """At once. Windows has no SIGKILL, and there SIGTERM cannot be caught."""
    os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))


def wait_for_parent(parent: int) -> None:
    """Return once the parent has ended, which POSIX shows by giving this process another.

    Windows does not, so there it never returns, and a worker learns of the end from its pipe.
    """
    if not hasattr(os, "fork"):
        threading.Event().wait()
    while os.getppid() == parent:
        time.sleep(_POLL_SECONDS)


def _c_library() -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL(None)
    except (OSError, TypeError):  # on Windows each library may bring a C runtime of its own
        return None


def flush_c_output() -> None:
    """Write out what compiled libraries have printed."""
    if library := _c_library():
        library.fflush(None)
