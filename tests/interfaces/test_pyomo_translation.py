"""Every entry point solves the Pyomo model as it was written, and checks its answer on that model."""

import io

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pk
import pytest
from pyomo.core.expr import NPV_MaxExpression
from pyomo.mpec import Complementarity, complements

import ccsolve
from ccsolve.model.sources.pyomo import compile_pyomo
from ccsolve.pyomo import Ccsolve

QUICK = {"max_launches": 8, "threads": 1}


def legacy(m, **options):
    results = pyo.SolverFactory("ccsolve").solve(m, options=QUICK | options)
    return pyo.check_optimal_termination(results), results.solver.message


def new(m, **options):
    results = Ccsolve().solve(m, solver_options=QUICK | options, raise_exception_on_nonoptimal_result=False)
    return results.incumbent_objective is not None, results.extra_info.result.message


def initialize(m, **options):
    result = ccsolve.initialize(m, "best", **QUICK, **options)
    return result.feasible, result.message


def sweep(m, **options):
    result = ccsolve.Sweep(m, **QUICK, **options).solve()
    return result.feasible, result.message


def solve(m, **options):
    result = ccsolve.solve(m, **QUICK, **options)
    return result.feasible, result.message


def bowl():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(-9, 9)), pyo.Var(bounds=(-9, 9))
    m.p = pyo.Param(initialize=2, mutable=True)
    m.cost = pyo.Objective(expr=(m.a - 4) ** 2 + (m.b - 1) ** 2)
    return m


def printed(m):
    m.pair.pprint(ostream=(text := io.StringIO()))
    return text.getvalue(), [own.name for own in m.component_objects()], m.a.bounds


@pytest.mark.parametrize("route", [legacy, new, initialize, sweep])
@pytest.mark.parametrize(
    ("sides", "wanted"),
    [
        (lambda m: (m.p >= 0, m.a >= 1), 1),
        (lambda m: (m.a >= 1, 2 * m.p <= 4), 4),
        (lambda m: (pyo.inequality(-1, m.a, m.p), m.b - 7), 2),
        (lambda m: (m.a - 3, pyo.inequality(0, m.p, 5)), 3),
    ],
    ids=["slack constant", "active constant", "range", "constant in a range"],
)
def test_pairs_with_parameters(route, sides, wanted):
    m = bowl()
    m.pair = Complementarity(expr=complements(*sides(m)))
    before = printed(m)
    succeeded, message = route(m)
    assert succeeded and "\\x" not in message and printed(m) == before
    assert (m.a.value, m.b.value) == pytest.approx((wanted, 1), abs=1e-5)


@pytest.mark.parametrize("route", [legacy, new, initialize])
def test_overlapping_kernel_sets_with_a_fixed_member(route):
    b = pk.block()
    b.v = pk.variable_list(pk.variable(lb=0, ub=9, value=2) for _ in range(4))
    b.v[0].fix()
    b.first, b.second = pk.sos1([b.v[0], b.v[1]]), pk.sos1([b.v[1], b.v[2], b.v[3]])
    b.cost = pk.objective(sum((v - wanted) ** 2 for v, wanted in zip(b.v, [0, 8, 1, 3])))
    assert route(b)[0]
    assert [v.value for v in b.v] == pytest.approx([2, 0, 0, 3], abs=1e-5)


@pytest.mark.parametrize(
    ("sides", "cause"),
    [
        (lambda m: (True, pyo.inequality(0, m.a, 1)), "two constants"),
        (lambda m: (pyo.inequality(0, m.a, m.b), m.b), "free variable"),
    ],
)
def test_a_pair_with_no_clear_meaning_is_refused(sides, cause):
    m = bowl()
    m.b.value = 1
    m.pair = Complementarity(expr=complements(*sides(m)))
    with pytest.raises(ccsolve.ModelError, match=cause):
        legacy(m)
    assert m.pair.active and m.component("ccsolve_rows") is None


def test_a_condition_on_a_parameter_as_the_first_that_pyomo_writes(python):
    script = """
import pyomo.environ as pyo, ccsolve
m = pyo.ConcreteModel()
m.x, m.mode = pyo.Var(bounds=(0, 9)), pyo.Param(initialize=0, mutable=True)
m.cap = pyo.Constraint(expr=pyo.Expr_if(m.mode >= 1, 2 * m.x, m.x) <= 6)
m.gain = pyo.Objective(expr=-m.x)
sweep = ccsolve.Sweep(m, max_launches=3)
for m.mode in 0, 1, 0.5, 3:
    print(round(sweep.solve().x[0], 5))
"""
    assert python(script).split() == ["6.0", "3.0", "6.0", "3.0"]


@pytest.mark.parametrize(
    "limit", [lambda p: abs(p), lambda p: NPV_MaxExpression((p, 0)), lambda p: pyo.Expr_if(p == 0, 0, p)]
)
def test_a_sweep_follows_any_function_of_a_parameter(limit):
    m = bowl()
    m.cap, m.sane = pyo.Constraint(expr=m.a - limit(m.p) <= 0), pyo.Constraint(expr=m.p <= 2 * m.p)
    steps = ccsolve.Sweep(m, **QUICK)
    for m.p in 2, 3, 0, 1:
        assert steps.solve().values["a"] == pytest.approx(m.p.value, abs=1e-5)
    m.p = -1
    assert steps.solve().status == "infeasible"


def test_a_sweep_keeps_sets_that_are_suffixes():
    m = bowl()
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT, datatype=pyo.Suffix.INT)
    m.sosno[m.a] = m.sosno[m.b] = 1
    steps = ccsolve.Sweep(m, **QUICK)
    assert [steps.solve().objective for _ in range(2)] == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize("route", [legacy, new, initialize, sweep, solve])
def test_an_answer_that_the_model_contradicts_is_no_success(route):
    m = bowl()
    m.cap = pyo.Constraint(expr=m.a <= m.p)
    succeeded, message = route(m, callback=lambda _: m.p.set_value(1))
    assert not succeeded and "Pyomo model's own cap" in message


def test_the_check_measures_each_kind_of_component():
    m = bowl()
    m.k = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    m.row = pyo.Constraint(expr=(0, pyo.sqrt(m.a) + pyo.Expr_if(m.b >= 1, pyo.log(m.b), 0), 3))
    m.pair = Complementarity(expr=complements(m.a >= 1, m.k >= 0))
    m.few = pyo.SOSConstraint(rule=lambda m: [m.b, m.a, m.k], sos=2)
    compiled = compile_pyomo(m)

    def breaches(objective=np.nan, **point):
        x = np.array([point[v.name] for v in compiled.variables], float)
        return {own.name: own.violation for own in compiled.breaches(x, objective, 1e-6)}

    assert breaches(4, a=4, b=-1, k=0) == {}
    assert breaches(8, a=4, b=-1, k=0) == {"cost": 0.5}
    assert breaches(a=16, b=0.25, k=0.5) == {"a": 7, "row": 1, "k": 0.5, "pair": 0.5, "few": 0.25}
    assert breaches(a=-1, b=0, k=0) == {"row": np.inf, "pair": 2}
    assert m.a.value is None


def test_the_check_allows_for_rounding_and_for_absent_terms():
    m = bowl()
    m.p, m.idle = 0, pyo.Var()
    m.large = pyo.Constraint(expr=1e12 * (m.a - 1) + m.p * pyo.log(m.idle) == 0)
    compiled = compile_pyomo(m)
    assert compiled.breaches(np.full(2, 1 + 2e-16), np.nan, 1e-6) == []
    assert [own.name for own in compiled.breaches(np.full(2, 1 + 1e-11), np.nan, 1e-6)] == ["large"]


def test_the_writers_options_are_used_or_warned_of(tmp_path):
    m = bowl()
    with pytest.warns(UserWarning, match="working_dir"), pytest.warns(UserWarning, match="scale_model"):
        writer = {"column_order": [m.b, m.a], "scale_model": True}
        results = Ccsolve().solve(m, solver_options=QUICK, writer_config=writer, working_dir=tmp_path)
    assert results.extra_info.result.variable_names == ["b", "a"]
    with pytest.raises(ValueError, match="colunm_order"):
        pyo.SolverFactory("ccsolve").solve(m, colunm_order=[m.b])
