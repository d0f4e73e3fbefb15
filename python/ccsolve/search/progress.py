"""A progress bar on standard error."""

import math
import sys

from ccsolve.model.point import Point


class Progress:
    def __init__(self, method: str, time_limit: float | None) -> None:
        from tqdm import tqdm

        class Bar(tqdm):
            monitor_interval = 0  # tqdm's monitor thread would outlive the search

        total = time_limit if time_limit and math.isfinite(time_limit) else None
        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}" if total else "{desc} {elapsed}{postfix}"
        self.bar = Bar(desc=method, total=total, bar_format=layout, file=sys.stderr, leave=False, dynamic_ncols=True)
        self.shown = -math.inf

    def show(self, seconds: float, n_solves: int, best: Point) -> None:
        if seconds > self.shown + 0.1:
            self.shown, self.bar.n = seconds, min(seconds, self.bar.total or 0)
            found = f"best {best.objective:.8g}" if best.feasible else f"least violation {best.violation:.2g}"
            self.bar.set_postfix_str(f"{n_solves} solves, {found}")

    def close(self) -> None:
        self.bar.close()
