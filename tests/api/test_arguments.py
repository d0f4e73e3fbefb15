import math

import pytest
from algebra import Program, variables
from problems import (
    hs071,
)

import ccsolve
from ccsolve.interfaces.solver_options import solve_with_options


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


def test_solutions_are_not_capped_by_the_default_of_max_optima():
    model = Program(6, [(1, v**2, 1) for v in variables(6)], None, -2, 2).load()
    assert len(solve_with_options(model, {"solutions": "64", "max_launches": 5000}).optima) == 64
    with pytest.raises(ValueError, match="max_optima"):
        ccsolve.solve(model, options={"solutions": 64}, max_optima=60)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"goal": "feasible", "target": 20}, "target is not used"),
        ({"solutions": 3}, "no objective"),
        ({"method": "cpopt", "box": (1, 2)}, "box is not used"),
        ({"constr_viol_tol": 1e-15}, "nearest tolerance is 1e-12"),
        ({"constr_viol_tol": 1e-3, "tolerance": 1e-4}, "tolerance is given"),
    ],
)
def test_an_argument_with_no_effect_is_warned_of(options, cause):
    with pytest.warns(UserWarning, match=cause):
        solve_with_options(hs071().load(), options | {"max_launches": 1})
