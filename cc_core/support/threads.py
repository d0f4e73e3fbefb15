"""The one place that picks thread counts."""

import contextlib
import functools
import math
import operator
import os
from pathlib import Path

_MOST = 1024
_importing_process = os.getpid()


@functools.cache
def _cpu_quota() -> float:
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return math.ceil(int(quota) / int(period))
    return math.inf


def thread_count(threads: int | None) -> int:
    """An explicit count, else OMP_NUM_THREADS, else the usable cores."""
    if threads is not None:
        if operator.index(threads) < 1:
            raise ValueError(f"threads must be at least 1, not {threads}")
        return min(operator.index(threads), _MOST)
    wanted = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if wanted.isdecimal() and int(wanted):
        return min(int(wanted), _MOST)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(cores, _cpu_quota()))


def openmp_threads(threads: int | None) -> int:
    """One in a forked child, where GCC's OpenMP would wait for ever on its parent's threads."""
    count = thread_count(threads)
    return count if count == 1 or os.getpid() == _importing_process else 1
