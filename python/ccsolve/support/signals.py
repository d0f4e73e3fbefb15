"""Ctrl-C, Ctrl-Break and SIGTERM end a search, not the process."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

from cc_core.support.system import KEYBOARD_SIGNALS


@contextlib.contextmanager
def catching_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` on the first signal. A second one, or a handler of the host's own, is then passed on."""
    previous: dict[int, object] = {}
    caught: list[int] = []

    def restore() -> None:
        while previous:
            number, handler = previous.popitem()
            signal.signal(number, handler)  # type: ignore[arg-type]

    def handle(number: int, _frame: object) -> None:
        caught.append(number)
        stop()
        if len(caught) > 1 and number != signal.SIGTERM:  # a function that never returns must still be stoppable
            raise KeyboardInterrupt

    if threading.current_thread() is threading.main_thread():
        for number in *KEYBOARD_SIGNALS, signal.SIGTERM:
            if signal.getsignal(number) not in (None, signal.SIG_IGN):
                previous[number] = signal.signal(number, handle)
    hosts = {number: handler for number, handler in previous.items() if handler is not signal.default_int_handler}
    try:
        yield
    finally:
        restore()
    if caught and callable(handler := hosts.get(caught[0])):
        handler(caught[0], None)
