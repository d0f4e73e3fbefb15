"""`solve(gap=...)`: SCIP's bound, against optima that are known by other means."""

import importlib.util
import itertools
import json
import math
import signal

import numpy as np
import pyomo.environ as pyo
import pytest
from algebra import BINARY, LISTED, UNARY, Expr, Program, total, variables
from gdp_models import reactors
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.mpec import Complementarity, complements
from pytest import approx

import ccsolve
import ccsolve.pyomo
from ccsolve.certify.scip import Scip

QUICK = {"gap": 1e-4, "max_launches": 5, "time_limit": 100, "threads": 1}
HS071 = 17.0140173


def waves(n, sense=pyo.minimize):
    """It has many local optima, and for a large n no proof in any reasonable time."""
    m, signs = pyo.ConcreteModel(), np.random.default_rng(0).choice([-1, 1], (n, n)).tolist()
    m.x = pyo.Var(range(n), bounds=(-1, 1))
    pairs = list(itertools.combinations(range(n), 2))
    m.cost = pyo.Objective(expr=3 + sum(signs[i][j] * m.x[i] * m.x[j] for i, j in pairs), sense=sense)
    corners = itertools.product([-1, 1], repeat=n)  # an optimum is among them
    return m, (3 + sum(signs[i][j] * x[i] * x[j] for i, j in pairs) for x in corners)


@pytest.mark.parametrize(("sense", "best"), [(pyo.minimize, min), (pyo.maximize, max)])
def test_scip_finds_and_proves_the_optimum_with_no_search_at_all(sense, best, tmp_path):
    m, values = waves(8, sense)
    result = ccsolve.solve(m, **QUICK | {"max_launches": 0})
    assert (result.objective, result.bound) == approx([best(values)] * 2, rel=1e-4)
    assert result.status == "finished" and result.optima[0].converged and "SCIP's bound" in result.message
    assert result.gap == approx(abs(result.objective - result.bound) / max(abs(result.objective), abs(result.bound)))
    result.save(tmp_path / "result.json")
    saved = ccsolve.Result.load(tmp_path / "result.json")
    assert (saved.bound, saved.gap) == (result.bound, result.gap)


def test_every_operator_that_scip_takes_keeps_its_meaning():
    grid, x = np.linspace(0.5, 2, 3001).tolist(), variables(19)
    unary = [15, 16, 37, 39, 40, 41, 42, 43, 44, 45, 46, 79]
    others = [(code, BINARY[code]) for code in (0, 1, 2, 3, 5)] + [(k, LISTED[k]) for k in (11, 12)]
    terms = [Expr(code, x[j]) for j, code in enumerate(unary)]
    terms += [Expr(code, x[j], 1.3) for j, (code, _) in enumerate(others, len(unary))]
    plain = [UNARY[code] for code in unary] + [lambda v, f=f: f(v, 1.3) for _, f in others]
    best = sum(min(f(v) - 0.7 * v for v in grid) for f in plain)
    model = Program(len(x), [], total([*terms, -0.7 * total(x)]), lower=0.5, upper=2).load()
    assert ccsolve.solve(model, **QUICK).bound == approx(best, rel=2e-4)


def test_shared_expressions_and_small_units():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2))
    m.well = pyo.Expression(expr=(m.x**2 - 1) ** 2 + 0.3 * m.x)
    m.deep = pyo.Constraint(expr=pyo.exp(m.well) >= 0.9)
    m.cost = pyo.Objective(expr=1e-9 * (m.well + 2))
    assert ccsolve.solve(m, **QUICK).bound == approx(1e-9 * (math.log(0.9) + 2), rel=2e-4, abs=0)


def test_pairs_sets_and_logic():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=(0, 4))
    m.pair = Complementarity(expr=complements(m.x[0] >= 0, m.x[1] + m.x[0] - 1 >= 0))
    m.some = pyo.SOSConstraint(rule=lambda m: ([m.x[2], m.x[3], m.x[4]], [1, 2, 3]), sos=2)
    m.cost = pyo.Objective(expr=sum((x - 2) ** 2 for x in m.x.values()))
    assert ccsolve.solve(m, **QUICK).bound == approx(4 + 4, rel=2e-4)
    assert ccsolve.solve(reactors(), **QUICK).bound == approx(2 + math.exp(7 / 3) ** 0.6, rel=2e-4)


def test_the_command_and_pyomo_carry_the_bound(command, hs071_file):
    assert json.loads(command("solve", hs071_file, "--gap", 1e-4, "--json").stdout)["bound"] == approx(HS071, rel=2e-4)
    m, values = waves(4)
    best = min(values)
    assert pyo.SolverFactory("ccsolve").solve(m, options=QUICK).problem.lower_bound == approx(best, rel=2e-4)
    assert SolverFactory("ccsolve").solve(m, rel_gap=1e-4, time_limit=9).objective_bound == approx(best, rel=2e-4)


def test_an_operator_that_scip_lacks_gives_a_note():
    m = waves(3)[0]
    m.turn = pyo.Constraint(expr=pyo.atan(m.x[0]) <= 0.5)
    result = ccsolve.solve(m, **QUICK)
    assert result.feasible and np.isnan([result.bound, result.gap]).all() and "cannot take atan" in result.message


@pytest.mark.parametrize("bound", [18.0, math.inf])
def test_a_bound_that_a_point_contradicts_is_dropped(bound, hs071_file, monkeypatch):
    monkeypatch.setattr(Scip, "news", lambda *_: ("optimal", bound, None))
    result = ccsolve.solve(hs071_file, **QUICK)
    assert result.objective == approx(HS071) and math.isnan(result.bound) and "contradicts" in result.message


def test_a_better_point_that_is_infeasible_is_not_taken(hs071_file, monkeypatch):
    monkeypatch.setattr(Scip, "news", lambda *_: ("optimal", 4.0, np.ones(4)))
    result = ccsolve.solve(hs071_file, **QUICK)
    assert (result.objective, result.bound, result.gap) == approx((HS071, 4, 1 - 4 / HS071))


def test_scips_word_is_no_proof_of_infeasibility():
    m = waves(2)[0]
    m.never = pyo.Constraint(expr=m.x[0] ** 2 - 2 * m.x[0] * m.x[1] + m.x[1] ** 2 <= -0.1)
    result = ccsolve.solve(m, **QUICK)
    assert result.status == "launch_limit" and math.isnan(result.bound) and "not confirmed" in result.message


@pytest.mark.parametrize(
    ("status", "upset"),
    [
        ("launch_limit", lambda scip: scip.process.kill()),
        ("interrupted", lambda _: signal.raise_signal(signal.SIGINT)),
    ],
    ids=["crash", "Ctrl-C"],
)
def test_the_point_and_the_bound_so_far_are_kept(status, upset, monkeypatch, request):
    previous, news, seen = signal.signal(signal.SIGINT, signal.default_int_handler), Scip.news, []
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))

    def upset_at_the_first_bound(scip, seconds):
        found = news(scip, seconds)
        if found[1] > -math.inf and not seen:
            seen.append(scip.process)
            upset(scip)
        return found

    monkeypatch.setattr(Scip, "news", upset_at_the_first_bound)
    result = ccsolve.solve(waves(50)[0], **QUICK)
    assert result.status == status and result.feasible and result.bound < result.objective
    assert seen[0].poll() is not None


def test_the_time_limit_ends_scip():
    result = ccsolve.solve(waves(50)[0], gap=1e-4, time_limit=1)
    assert result.status == "time_limit" and not result.gap <= 1e-4


def test_a_gap_that_cannot_be_used(hs071_file, monkeypatch):
    with pytest.warns(UserWarning, match="gap is used only"):
        assert math.isnan(ccsolve.find_feasible(hs071_file, gap=0.1).bound)
    with pytest.raises(ValueError, match="gap must be at least 0"):
        ccsolve.solve(hs071_file, gap=-1)
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(ImportError, match="'scip' extra"):
        ccsolve.solve(hs071_file, gap=0.1)
