import itertools
import math

import numpy as np
import pytest
from problems import (
    process_selection,
)

import ccsolve
from ccsolve.methods.oqnlp_filters import DistanceFilter, MeritFilter, StoppingRule


@pytest.mark.parametrize(
    "options",
    [
        {"update": "best", "dynamic_distance": True, "disjoint_basins": True},
        {"project": True},
        {"integer_mode": 2},
        ccsolve.OqnlpOptions.loose(n_points=400),
    ],
)
def test_oqnlp_variants(options):
    assert ccsolve.solve(process_selection().load(), "oqnlp", options=options).objective == pytest.approx(7.66718)


def test_the_merit_filter_gives_way_after_its_waitcycle():
    fixed, dynamic = (MeritFilter(3, 0.2, flag, threshold=4.0) for flag in (False, True))
    assert [fixed.passes(p) for p in (9, 8, 7, 5.1, 4.9)] == [False] * 4 + [True]
    assert [dynamic.passes(p) for p in (9, 7, 8, 6.9)] == [False] * 3 + [True]


def test_the_distance_filter_and_its_basins():
    point = np.atleast_1d
    basins = DistanceFilter(2, 0.75, dynamic=True, disjoint=True)
    basins.add(point(4.0), point(0.0))
    assert [basins.passes(point(x)) for x in (3.1, 2.9, 1.0, 2.9)] == [True, False, False, True]
    basins.add(point(-20.0), point(-4.0))
    assert sum(basin.radius for basin in basins.basins) == pytest.approx(4)


@pytest.mark.parametrize(("values", "launches"), [([3.0], 8), ([3.0, 3.00001, -1.0], 14), ([0.0, 1.0, math.inf], 23)])
def test_launches_stop_when_no_new_value_is_expected(values, launches):
    rule = StoppingRule(1)
    for cost in itertools.cycle(values):
        rule.add(cost)
        if rule.is_met:
            break
    assert rule.count == launches
