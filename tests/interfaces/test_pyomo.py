import io

import pyomo.environ as pyo
import pytest
from problems import HS071_DUALS, HS071_OPTIMUM
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

import ccsolve
import ccsolve.pyomo

HS071 = """
import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var(range(4), bounds=(1, 5))
m.cost = pyo.Objective(expr=m.x[0] * m.x[3] * (m.x[0] + m.x[1] + m.x[2]) + m.x[2])
m.product = pyo.Constraint(expr=pyo.prod(m.x.values()) >= 25)
m.sphere = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) == 40)
m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
"""
EXPECTED = pytest.approx([HS071_OPTIMUM, *HS071_DUALS], abs=1e-5)


@pytest.fixture
def m():
    exec(HS071, names := {})
    return names["m"]


def answer(m):
    return [pyo.value(m.cost), m.dual[m.product], m.dual[m.sphere]]


def test_the_executable_needs_no_import(python):
    words = python(
        HS071 + "import sys\n"
        "results = pyo.SolverFactory('ccsolve').solve(m, options={'time_limit': 0.5, 'method': 'auto'})\n"
        "print(results.solver.termination_condition, 'ccsolve' in sys.modules)\n"
        "print(m.cost(), m.dual[m.product], m.dual[m.sphere])\n"
        "m.never = pyo.Constraint(expr=m.x[0] + m.x[1] >= 11)\n"
        "print(pyo.SolverFactory('ccsolve').solve(m, load_solutions=False).solver.termination_condition)\n"
    ).split()
    assert (words[0], words[1], words[5]) == ("optimal", "False", "infeasible")
    assert [*map(float, words[2:5])] == EXPECTED


def test_the_plugin_in_the_legacy_interface(m, capsys):
    solver = pyo.SolverFactory("ccsolve")
    solver.options["seed"] = 4
    results = solver.solve(m, tee=True, timelimit=0.3)
    assert isinstance(solver, ccsolve.pyomo.Ccsolve) and pyo.check_optimal_termination(results)
    assert answer(m) == EXPECTED
    assert "the time limit was reached" in capsys.readouterr().out


def test_the_plugin_in_the_new_interface_with_the_other_optima(m):
    log = io.StringIO()
    results = SolverFactory("ccsolve").solve(m, tee=log, solver_options={"method": "ccgo", "n_launches": 10})
    assert (results.solution_status, results.incumbent_objective) == (
        SolutionStatus.optimal,
        pytest.approx(HS071_OPTIMUM),
    )
    assert answer(m) == EXPECTED
    assert log.getvalue() == results.solver_log != ""
    assert results.solution_loader.get_reduced_costs([m.x[0]])[m.x[0]] == pytest.approx(1.08787, abs=1e-4)
    results.solution_loader.solution(1).load_solution()
    assert (
        pyo.value(m.cost)
        == pytest.approx(results.extra_info.result.optima[1].objective)
        != pytest.approx(HS071_OPTIMUM)
    )


def test_duals_of_a_maximum(m):
    m.cost.set_value(-m.cost.expr)
    m.cost.sense = pyo.maximize
    pyo.SolverFactory("ccsolve").solve(m)
    assert [-value for value in answer(m)] == EXPECTED


def test_the_plugin_on_an_infeasible_model(m):
    m.never = pyo.Constraint(expr=m.x[0] + m.x[1] >= 11)
    with pytest.raises(NoOptimalSolutionError, match="never"):
        SolverFactory("ccsolve").solve(m)
    results = SolverFactory("ccsolve").solve(m, raise_exception_on_nonoptimal_result=False)
    assert (results.termination_condition, results.incumbent_objective) == (TerminationCondition.provenInfeasible, None)


def test_blocks_fixings_parameters_and_named_expressions():
    m = pyo.ConcreteModel()
    m.level, m.fixed, m.unused = pyo.Param(initialize=1, mutable=True), pyo.Var(initialize=3), pyo.Var()
    m.fixed.fix()
    m.unit = pyo.Block(["a b", "c"])
    for unit in m.unit.values():
        unit.x, unit.k = pyo.Var(bounds=(0, None)), pyo.Var(within=pyo.Integers, bounds=(0, 9))
        unit.square = pyo.Expression(expr=unit.x**2)
        unit.balance = pyo.Constraint(expr=unit.square + unit.square**2 == m.level * m.fixed + 2)
        unit.count = pyo.Constraint(expr=(0.5, unit.k - unit.x, 1.4))
        unit.never = pyo.Constraint(expr=unit.x <= -1)
        unit.never.deactivate()
    m.level = 6
    for source in m, m.unit["c"]:
        result = ccsolve.find_feasible(source)
        assert (result.values["unit[c].x"], result.values["unit[c].k"]) == (pytest.approx(2), 3)
    assert len(ccsolve.load(m).variable_names) == 4
    assert m.unit["c"].x.value is None


def test_initialize_writes_a_start(m):
    assert ccsolve.initialize(m).feasible
    assert pyo.value(m.sphere.body) == pytest.approx(40)
    ccsolve.initialize(m, goal="best", seed=1)
    assert pyo.value(m.cost) == pytest.approx(HS071_OPTIMUM)
    assert ccsolve.load(m).has_start


def test_what_cannot_be_taken_is_named(m):
    def refused(model, cause):
        with pytest.raises(ccsolve.ModelError, match=cause):
            ccsolve.load(model)

    refused(pyo.AbstractModel(), "create_instance")
    m.other = pyo.Objective(expr=m.x[0])
    refused(m, "2 active objectives")
    m.other.deactivate()
    m.few = pyo.SOSConstraint(var=m.x, sos=3)
    refused(m, "few has level 3")
    m.few.deactivate()
    m.x.fix(1)
    refused(m, "no free variable|infeasible")


def test_initialize_goes_on_until_the_objective_is_defined():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0)
    m.cap, m.cost = pyo.Constraint(expr=m.x <= 2000), pyo.Objective(expr=-pyo.log(m.x - 1000))
    assert ccsolve.initialize(m).feasible
    assert 1000 < m.x.value <= 2000 + 1e-6
