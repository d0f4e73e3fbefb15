import functools
import timeit

import numpy as np
import pytest
from problems import bratu

SIDES = {"1e3 nonzeros": 15, "1e4 nonzeros": 45, "1e5 nonzeros": 142, "1e6 nonzeros": 448}


@functools.cache
def _grid(side):
    return bratu(side).load(), np.random.default_rng(0).random(side * side)


@pytest.fixture(params=SIDES)
def grid(request, benchmark):
    """The Bratu model at one size, and a point. Cases are grouped by job and size."""
    benchmark.group = f"{request.node.originalname.split('_')[1]}, {request.param}"
    return _grid(SIDES[request.param])


@pytest.fixture(autouse=True)
def _yardstick(benchmark):
    """Work that no change to ccsolve touches, timed beside each case; see `regress.py`."""
    numbers = np.random.default_rng(0).random(50_000)
    yield
    benchmark.extra_info["yardstick"] = min(timeit.repeat(lambda: sum(np.sort(numbers).tolist()), number=1, repeat=20))
