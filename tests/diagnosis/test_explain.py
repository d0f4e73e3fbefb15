import json
import math
import subprocess

import flowsheets
import numpy as np
import pyomo.environ as pyo
import pytest
from algebra import INF, Program, exp, log, sin, total, variables
from scipy.optimize import linprog

import ccsolve
from ccsolve.interfaces.command import main

x, y, z = variables(3)


def facts_of(program, **keywords):
    model = program.load(list("xyz")[: program.n]) if isinstance(program, Program) else program
    return ccsolve.explain(model, **{"time_limit": None} | keywords).to_dict()


def members(facts):
    return {member["name"] for member in facts["conflict"]["members"]}


def changes(facts):
    return {(c["name"], c["side"]): c["new"] for repair in facts["repairs"] for c in repair["changes"]}


def clash():
    return Program(3, [(5, x + y, INF), (-INF, x + 2 * y, 4), (1, z * z, 1)], lower=0)


def test_a_linear_conflict_is_proven_minimal_and_mended():
    facts = facts_of(clash())
    assert (facts["status"], facts["complete"]) == ("infeasible", True)
    assert facts["conflict"]["proven"] and facts["conflict"]["minimal"]
    assert members(facts) == {"c[0]", "c[1]", "y"}
    assert changes(facts) == {("c[0]", "lower"): 4, ("c[1]", "upper"): 5, ("y", "lower"): -1}


@pytest.mark.parametrize("seed", range(6))
def test_random_linear_conflicts_are_irreducible(seed):
    rng, n, m = np.random.default_rng(seed), 6, 30
    matrix, sides, v = rng.normal(size=(m, n)), rng.normal(size=m), variables(n)
    rows = [(-INF, total([a * item for a, item in zip(row.tolist(), v)]), b) for row, b in zip(matrix, sides)]
    facts = facts_of(Program(n, rows).load())
    chosen = [int(name[2:-1]) for name in members(facts)]

    def is_feasible(rows):
        return linprog(np.zeros(n), matrix[rows], sides[rows], bounds=(None, None)).status == 0

    assert facts["conflict"]["proven"] and facts["conflict"]["minimal"] and not is_feasible(chosen)
    assert all(is_feasible([i for i in chosen if i != dropped]) for dropped in chosen)


def test_a_conflict_with_no_certificate_is_only_found():
    explanation = ccsolve.explain(Program(3, [(1, sin(x) - sin(x) + sin(y) ** 2 - sin(y) ** 2, 1), (2, z, 2)]).load())
    facts = explanation.to_dict()
    assert explanation.status == "unsolved" and not facts["conflict"]["proven"] and members(facts) == {"c[0]"}
    assert "not proven" in str(explanation)


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e5])
def test_the_answer_is_the_same_in_any_units(unit):
    a, b = x / unit, y * unit
    rows = [(-INF, unit * (a * a + b * b), unit), (3, a + b, INF), (1, z - exp(a), 1)]
    facts = facts_of(Program(3, rows), tolerance=1e-9)
    assert members(facts) == {"c[0]", "c[1]"}
    assert changes(facts) == pytest.approx({("c[0]", "upper"): 4.5 * unit, ("c[1]", "lower"): math.sqrt(2)}, rel=2e-3)


def test_a_variable_with_equal_bounds_is_a_suspect():
    facts = facts_of(Program(3, [(3, x + y, 3), (0, y - z, 0)], lower=[1, -INF, 1], upper=[1, INF, 1]))
    assert {suspect["name"] for suspect in facts["overdetermined"]["suspects"]} == {"x", "z"}
    assert changes(facts).items() >= {("x", "value"): 2, ("z", "value"): 2}.items()


def test_a_redundant_equation_is_reported_on_a_feasible_model():
    facts = facts_of(Program(1, [(1, x, 1), (2, 2 * x, 2)]))
    assert (facts["status"], facts["overdetermined"]["rows"], facts["conflict"]) == ("feasible", ["c[0]", "c[1]"], None)


def test_a_model_with_no_rows():
    assert facts_of(Program(1, [], x * x))["status"] == "feasible"


def test_integers():
    facts = facts_of(Program(3, [(0.2, y - z, 0.6), (1, x + y, INF)], lower=0, upper=5, n_integers=2))
    assert facts["status"] == "infeasible" and members(facts) - {"y", "z"} == {"c[0]"}
    assert changes(facts) in ({("c[0]", "lower"): 0}, {("c[0]", "upper"): 1})


@pytest.mark.parametrize("program", [Program(1, lower=2, upper=1), Program(1, lower=0.2, upper=0.8, n_integers=1)])
def test_bounds_that_no_number_meets(program):
    facts = facts_of(program)
    assert facts["status"] == "infeasible" and members(facts) == {"x"}


def test_a_row_outside_its_domain():
    facts = facts_of(Program(2, [(0, y - log(x), 0)], lower=[-2, -INF], upper=[-1, INF]))
    assert members(facts) == {"x", "c[0]"} and facts["undefined"] == ["c[0]"]


def test_python_functions():
    class Disc:
        def objective(self, v):
            return v[0]

        def gradient(self, v):
            return np.array([1.0, 0.0])

        def constraints(self, v):
            return np.array([v @ v, v.sum(), v[0] - v[1]])

        def jacobian(self, v):
            return np.r_[2 * v, 1, 1, 1, -1]

    model = ccsolve.from_cyipopt(n=2, m=3, problem_obj=Disc(), cl=[-INF, 3, -9], cu=[1, INF, 9])
    facts = facts_of(model)
    assert facts["status"] == "unsolved" and members(facts) == {"c[0]", "c[1]"}
    assert changes(facts) == pytest.approx({("c[0]", "upper"): 4.5, ("c[1]", "lower"): math.sqrt(2)}, rel=2e-3)


def test_a_pyomo_row_whose_variables_are_all_fixed():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(0, 2.5)), pyo.Var()
    m.unit = pyo.Block()
    m.unit.balance = pyo.Constraint(expr=m.a + m.b == 4)
    m.a.fix(1), m.b.fix(1)
    facts = facts_of(m.unit)
    assert members(facts) == {"a", "b", "unit.balance"}
    assert changes(facts) == {("b", "value"): 3, ("unit.balance", "value"): 2}  # a would leave its bounds


def test_a_pyomo_start_is_in_the_order_of_load():
    m = pyo.ConcreteModel()
    m.p, m.v = pyo.Var(), pyo.Var()
    m.p.fix(4)
    m.root = pyo.Constraint(expr=m.v**2 == m.p)
    assert facts_of(m, x0=[-3])["values"] == pytest.approx({"p": 4, "v": -2})
    assert facts_of(m, x0={"v": 3})["values"] == pytest.approx({"p": 4, "v": 2})


def test_rounding():
    explanation = ccsolve.explain(Program(1, [(2e13, 1e13 * x * x, 2e13)], lower=0).load(["x"], ["energy"]))
    facts = explanation.to_dict()
    assert explanation.status == "rounding" and [row["name"] for row in facts["rounding"]] == ["energy"]
    assert facts["max_violation"] <= facts["tolerance_needed"] and "tolerance=" in str(explanation)


def test_rounding_among_fixed_variables_proves_nothing():
    root = math.sqrt(2)
    rows = [(0, 1e13 * x * x - 1e13 * y, 0), (4, z * z, 4)]
    assert facts_of(Program(3, rows, lower=[root, 2, 1], upper=[root, 2, 5]))["status"] == "rounding"


def test_bad_scaling():
    v = variables(5)
    sizes = [1, 2, 3, 1e8, 1e-9]
    facts = facts_of(Program(5, [(size, item, size) for item, size in zip(v, sizes)], x0=sizes).load())
    assert {item["name"] for item in facts["badly_scaled"]} == {"x[3]", "x[4]", "c[3]", "c[4]"}
    assert [item["name"] for item in facts["below_tolerance"]] == ["c[4]"]


def test_long_lists_are_cut_in_the_text_alone():
    explanation = ccsolve.explain(flowsheets.planted(flowsheets.fixed_too_many, 60, False, 0).model, time_limit=None)
    lines = str(explanation).splitlines()
    assert len(lines) < 30 and max(map(len, lines)) <= 120 and " more" in str(explanation)
    assert len(explanation.to_dict()["conflict"]["members"]) > 60


def test_names_cannot_act_on_a_terminal():
    assert "\x1b" not in str(ccsolve.explain(clash().load(["a", "\x1b[2J", "c"])))


def test_with_no_time_it_returns_the_structure():
    explanation = ccsolve.explain(flowsheets.planted(flowsheets.fixed_too_many, 6, True, 0).model, time_limit=0)
    facts = explanation.to_dict()
    assert (facts["status"], facts["complete"], facts["conflict"]) == ("unsolved", False, None)
    assert facts["overdetermined"]["excess"] == 1 and "time ran out" in str(explanation)


@pytest.mark.parametrize(
    ("keywords", "error", "text"),
    [
        ({"model": 3}, ccsolve.ModelError, "expected the path"),
        ({"model": pyo.AbstractModel()}, ccsolve.ModelError, "abstract"),
        ({"time_limit": -1}, ValueError, "time_limit"),
        ({"tolerance": 0}, ValueError, "tolerance"),
        ({"seed": "a"}, ValueError, "seed"),
        ({"x0": [1]}, ValueError, "shape"),
        ({"x0": {"w": 1}}, ValueError, "unknown variable"),
    ],
)
def test_bad_input(keywords, error, text):
    with pytest.raises(error, match=text):
        ccsolve.explain(**{"model": clash().load()} | keywords)


def test_a_failed_search_points_to_it():
    assert "ccsolve.explain" in ccsolve.solve(clash().load()).message
    assert "explain" not in ccsolve.solve(Program(1, [(1, x, 1)]).load()).message


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """In this process, which has SciPy loaded."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: subprocess.CompletedProcess(words, main(list(words)), *capfd.readouterr())


def test_the_command(command, tmp_path):
    clash().write(tmp_path / "clash.nl", list("xyz"), ["demand", "supply", "other"])
    done = command("explain", "clash")
    assert done.returncode == 1 and "the lower bound of demand from 5 to 4" in done.stdout
    facts = json.loads(command("explain", "clash.nl", "--json", "--time-limit", "30", "--start", "z=1").stdout)
    assert (facts["format"], facts["format_version"], facts["status"]) == ("ccsolve-explanation", 1, "infeasible")
    done = command("explain", "clash", "--time-limit", "soon")
    assert (done.returncode, done.stderr) == (2, "ccsolve: time_limit must be a number, not 'soon'\n")


def test_a_model_named_explain_is_still_a_stub(command, tmp_path):
    Program(1, [(1, x, 1)]).write(tmp_path / "explain.nl")
    for words in [], ["seed=1"], ["seed", "1"]:
        assert "Found a feasible point" in command("explain", *words).stdout
    done = command("explain", "explain")
    assert done.returncode == 0 and done.stdout.startswith("The model is feasible")
