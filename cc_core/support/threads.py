"""The one place that picks thread counts."""

import operator
import os

from cc_core.support.system import usable_cores

_MOST = 1024
_importing_process = os.getpid()


def thread_count(threads: int | None) -> int:
    """An explicit count, else OMP_NUM_THREADS, else the usable cores."""
    if threads is not None:
        if operator.index(threads) < 1:
            raise ValueError(f"threads must be at least 1, not {threads}")
        return min(operator.index(threads), _MOST)
    wanted = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if wanted.isdecimal() and int(wanted):
        return min(int(wanted), _MOST)
    return usable_cores()


def openmp_threads(threads: int | None) -> int:
    """One in a forked child, where GCC's OpenMP would wait for ever on its parent's threads."""
    count = thread_count(threads)
    return count if count == 1 or os.getpid() == _importing_process else 1
