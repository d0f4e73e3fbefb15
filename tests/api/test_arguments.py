import math

import pytest
from problems import (
    hs071,
)

import ccsolve


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"method": "oqnpl"}, "did you mean 'oqnlp'"),
        ({"time_limit": -1}, "time_limit must be at least 0"),
        ({"time_limit": math.nan}, "time_limit"),
        ({"seed": 1.5}, "whole number"),
        ({"threads": 0}, "threads"),
        ({"timelimit": 3}, "did you mean 'time_limit'"),
        ({"x0": [1, 2, math.nan, 4]}, r"nan at variable 'x\[2\]'"),
        ({"x0": [1, 2]}, "4 variables"),
        ({"x0": {"z": 1}}, "unknown variable 'z'"),
        ({"box": (2, 1)}, "lower <= upper"),
        ({"local_solver": "knitro"}, "unknown local solver"),
        ({"method": "ccgo", "options": {"n_point": 3}}, "did you mean 'n_points'"),
        ({"method": "ccgo", "options": {"alpha": "1,5"}}, "decimal point"),
        ({"method": "ccgo", "options": ccsolve.MccOptions()}, "CcgoOptions"),
        ({"resume": True}, "needs a checkpoint"),
    ],
)
def test_bad_arguments_are_named(keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ccsolve.solve(hs071().load(), **keywords)
