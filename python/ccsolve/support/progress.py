"""A progress bar on standard error."""

import math
import sys

_REFRESH_SECONDS = 0.1


class Progress:
    def __init__(self, method: str, time_limit: float | None) -> None:
        from tqdm import tqdm

        class Bar(tqdm):
            monitor_interval = 0  # tqdm's monitor thread would outlive the search

        total = time_limit if time_limit and math.isfinite(time_limit) else None
        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}" if total else "{desc} {elapsed}{postfix}"
        self.bar = Bar(desc=method, total=total, bar_format=layout, file=sys.stderr, leave=False, dynamic_ncols=True)
        self.shown = -math.inf

    def show(self, seconds: float, text: str) -> None:
        if seconds > self.shown + _REFRESH_SECONDS:
            self.shown = seconds
            self.bar.n = min(seconds, self.bar.total or 0)
            self.bar.set_postfix_str(text)

    def close(self) -> None:
        self.bar.close()
