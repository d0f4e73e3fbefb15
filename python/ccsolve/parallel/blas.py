"""The limit on BLAS threads in the calling process."""

import sys
import threading
from typing import Any


class _BlasLimit:
    """One BLAS thread while any search needs it; the last to leave restores the host's setting."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limits = list[Any]()
        self.controller: Any = None
        self.seen: tuple[bool, ...] = ()

    def enter(self) -> None:
        with self.lock:
            self.users += 1

    def apply(self) -> None:
        """Finding the libraries takes milliseconds, so look again only after an import that brings one."""
        loaded = tuple(name in sys.modules for name in ("cyipopt", "scipy.linalg"))
        with self.lock:
            if fresh := loaded != self.seen:
                from threadpoolctl import ThreadpoolController

                self.controller = ThreadpoolController()
                self.seen = loaded
            if fresh or not self.limits:
                self.limits.append(self.controller.limit(limits=1, user_api="blas"))

    def leave(self) -> None:
        with self.lock:
            self.users -= 1
            while self.limits and not self.users:
                self.limits.pop().restore_original_limits()


blas_limit = _BlasLimit()
