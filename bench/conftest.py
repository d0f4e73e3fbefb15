import functools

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
