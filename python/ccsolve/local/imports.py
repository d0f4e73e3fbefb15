"""SciPy and cyipopt are imported on first use. An import cannot be interrupted, so a short time limit forgoes it."""

import sys

_IMPORT_SECONDS = 1.5  # either takes 0.5 to 1 s from a warm disk


def can_afford(module: str, seconds_left: float) -> bool:
    return module in sys.modules or seconds_left > _IMPORT_SECONDS
