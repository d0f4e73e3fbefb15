import re

import numpy as np
import pytest
from problems import HS071_OPTIMUM, hs071

import ccsolve
from ccsolve.interfaces.ipopt_options import is_ipopt_option
from ccsolve.interfaces.solver_options import solve_with_options
from ccsolve.local import ipopt

START = [1, 5, 5, 1]


@pytest.fixture
def added(monkeypatch):
    """The options that Ipopt is given."""
    seen, add = [], ipopt._add_option
    monkeypatch.setattr(ipopt, "_add_option", lambda nlp, *pair: seen.append(pair) or add(nlp, *pair))
    return seen


def test_every_option_that_ipopt_documents_is_known(python):
    printed = python(
        "import ccsolve, problems\n"
        "options = {'print_options_documentation': 'yes', 'print_level': 5}\n"
        "ccsolve.solve(problems.hs071().load(), 'v-mcc', local_solver=ccsolve.Ipopt(options=options), max_launches=1)"
    )
    names = re.findall(r'^([a-z]\w+) +(?:\("|\S+ <=? +\()', printed, re.MULTILINE)
    assert len(names) > 150
    assert [name for name in names if not is_ipopt_option(name)] == []
    assert not any(map(is_ipopt_option, ["time_limit", "max_launchs", "tolerence", "sead"]))


def test_those_that_steer_ipopt_reach_its_launch_from_the_start(added):
    options = {"tol": "1e-9", "maxit": "77", "OF_mu_strategy": "adaptive", "bound_push": "1"}
    assert solve_with_options(hs071(x0=START).load(), options).objective == pytest.approx(HS071_OPTIMUM)
    assert {("tol", "1e-9"), ("max_iter", "77"), ("mu_strategy", "adaptive"), ("bound_push", "1")} <= set(added)


def test_all_reach_an_ipopt_that_was_chosen(added):
    solve_with_options(hs071().load(), {"local_solver": "ipopt", "method": "v-mcc", "max_launches": 1, "s_max": 50})
    assert ("s_max", 50) in added


def test_the_tolerance_and_the_time():
    near = {"x0": [1, 4.743, 3.8212, 1.3794], "max_wall_time": 1e-9}
    tight, loose = (solve_with_options(hs071().load(), near | own) for own in ({"tol": 1}, {"constr_viol_tol": 1e-2}))
    assert (tight.status, tight.feasible, loose.feasible) == ("time_limit", False, True)
    with pytest.raises(ValueError, match="max_cpu_time must be above 0"):
        solve_with_options(hs071().load(), {"max_cpu_time": -1})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"linear_solver": "ma57"}, "Ipopt .*linear_solver.*ma57"),
        ({"tol": -1}, "Ipopt has no option 'tol' that takes"),
        ({"max_iter": 2.5}, "Ipopt has no option 'max_iter' that takes"),
        ({"no_such": "yes"}, "Ipopt has no option 'no_such'"),
    ],
)
def test_options_that_ipopt_cannot_run_with_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        ccsolve.solve(hs071().load(), "ccgo", local_solver=ccsolve.Ipopt(options=options))


def test_option_values_of_any_numeric_type():
    options = {"tol": np.float32(1e-7), "max_iter": 1e3, "mu_init": 1, b"mu_strategy": b"adaptive"}
    result = ccsolve.solve(hs071(x0=START).load(), local_solver=ccsolve.Ipopt(options=options), max_launches=1)
    assert result.objective == pytest.approx(HS071_OPTIMUM)


def test_a_breakdown_of_ipopt_is_a_lost_launch(monkeypatch, caplog):
    module = ipopt.import_cyipopt()

    class Broken(module.Problem):
        def solve(self, x):
            return x, {"status": -102, "status_msg": b"Not enough memory."}

    monkeypatch.setattr(module, "Problem", Broken)
    result = ccsolve.solve(hs071().load(), "v-mcc", local_solver="ipopt", max_launches=2, threads=1)
    assert "2 of the launches were lost; the first: IpoptFailed: Not enough memory" in result.message
    assert "IpoptFailed" in caplog.text
