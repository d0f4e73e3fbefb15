"""One table of programs, through the executable and both in-process interfaces. The answers are worked by hand."""

import math
import pickle
import shutil
import signal

import pyomo.environ as pyo
import pyomo.kernel as pk
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

import ccsolve.pyomo

LEGACY = {
    "executable": lambda **keywords: pyo.SolverFactory("asl:ccsolve", **keywords),  # as with no `import ccsolve`
    "legacy": lambda **keywords: pyo.SolverFactory("ccsolve", **keywords),
}
ROUTES = [*LEGACY, "new"]
SUFFIXES = "dual", "rc", "ipopt_zL_out", "ipopt_zU_out"
QUICK = {"max_launches": 8}


def run(route, model, options=QUICK, **keywords):
    """The outcome in a word, and the message."""
    if route == "new":
        results = SolverFactory("ccsolve").solve(
            model, solver_options=options, raise_exception_on_nonoptimal_result=False, **keywords
        )
        words = {"convergenceCriteriaSatisfied": "optimal", "provenInfeasible": "infeasible"}
        name = results.termination_condition.name
        return words.get(name, name), results.extra_info.result.message
    solver = LEGACY[route]() if route in LEGACY else pyo.SolverFactory(route)
    results = solver.solve(model, options=options, **keywords)
    return str(results.solver.termination_condition), str(results.solver.message)


def ellipse(sense=1, block=None):
    """x rests on its lower bound, z on its upper, and y on the row."""
    m = pyo.ConcreteModel() if block is None else block
    m.x, m.y, m.z = pyo.Var(bounds=(-1, 3), initialize=0), pyo.Var(bounds=(-9, 9)), pyo.Var(bounds=(None, 2))
    m.rim = pyo.Constraint(expr=m.x**2 + 2 * m.y**2 <= 9)
    m.cost = pyo.Objective(expr=sense * (3 * m.x + 4 * m.y + (m.z - 5) ** 2), sense=sense)
    for name in SUFFIXES:
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


def left_with_nan():
    m = ellipse()
    m.y.set_value(math.nan, skip_validation=True)
    m.z.set_value(-math.inf, skip_validation=True)
    return m


def in_a_block():
    outer = pyo.ConcreteModel()
    outer.other = pyo.Var()
    outer.never = pyo.Constraint(expr=outer.other**2 == -1)
    outer.part = pyo.Block()
    outer.part.whole = [outer]  # a block holds its parent weakly
    return ellipse(block=outer.part)


def check_ellipse(m, sense=1, with_rc=True):
    assert [m.x.value, m.y.value, m.z.value] == pytest.approx([-1, -2, 2], abs=1e-5)
    lower, upper = m.ipopt_zL_out, m.ipopt_zU_out
    found = m.dual[m.rim], lower[m.x], lower[m.y], upper[m.x], upper[m.y], upper[m.z]
    assert [sense * dual for dual in found] == pytest.approx([-0.5, 2, 0, 0, 0, -6], abs=1e-5)
    assert m.z not in lower
    if with_rc:
        assert [sense * m.rc[v] for v in (m.x, m.y, m.z)] == pytest.approx([2, 0, -6], abs=1e-5)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("make", "sense"),
    [(ellipse, 1), (lambda: ellipse(-1), -1), (left_with_nan, 1), (in_a_block, 1)],
    ids=["minimum", "maximum", "nan", "block"],
)
def test_values_duals_and_reduced_costs(route, make, sense):
    outcome, message = run(route, m := make())
    assert (outcome, "Found a local optimum" in message) == ("optimal", True)
    check_ellipse(m, sense)


@pytest.mark.skipif(not shutil.which("ipopt"), reason="needs Ipopt's executable")
@pytest.mark.parametrize("sense", [1, -1])
def test_ipopt_itself_gives_those_answers(sense):
    m = ellipse(sense)
    assert run("ipopt", m, {})[0] == "optimal"
    check_ellipse(m, sense, with_rc=False)


@pytest.mark.parametrize("route", ROUTES)
def test_kernel_models(route):
    b = pk.block()
    b.x, b.k = pk.variable(), pk.variable(domain=pk.IntegerSet(), lb=0, ub=9)
    b.floor, b.dual = pk.constraint(b.x >= 3), pk.suffix(direction=pk.suffix.IMPORT)
    b.cost = pk.objective((b.x - 1) ** 2 + (b.k - 4.4) ** 2)
    assert run(route, b)[0] == "optimal"
    assert (b.x.value, b.k.value, b.dual[b.floor]) == pytest.approx((3, 4, 4), abs=1e-5)
    assert ccsolve.solve(b, **QUICK).objective == pytest.approx(4.16)


@pytest.mark.parametrize("route", ROUTES)
def test_infeasible_and_unbounded_models(route):
    m = ellipse()
    m.never = pyo.Constraint(expr=m.x + m.z >= 6)
    outcome, message = run(route, m, symbolic_solver_labels=True)
    assert (outcome, "never" in message) == ("infeasible", True)
    m.never.deactivate()
    m.cost.set_value(m.x + m.z)
    assert run(route, m, {})[0] == "unbounded"


@pytest.mark.parametrize("route", ROUTES)
def test_tee_and_ipopts_options_for_output(route, capsys, tmp_path):
    run(route, ellipse())
    assert capsys.readouterr().out == ""
    run(route, ellipse(), tee=True)
    shown = capsys.readouterr().out
    assert all(text in shown for text in ("3 variables, 1 constraints", " s  objective ", "Found a local optimum"))
    run(route, ellipse(), QUICK | {"print_level": 0, "output_file": str(tmp_path / "copy.txt")}, tee=True)
    assert (capsys.readouterr().out, "Found a local optimum" in (tmp_path / "copy.txt").read_text()) == ("", True)


@pytest.mark.parametrize("route", ROUTES)
def test_ipopts_options_never_end_the_run(route, recwarn):
    used = {"tol": 1e-8, "max_iter": 500, "nlp_scaling_method": "user-scaling", "OF_mu_init": 1e-2}
    outcome, message = run(route, m := ellipse(), used | {"max_cpu_time": 1e4, "linear_solver": "ma57"})
    assert (outcome, "ended by its own rule" in message) == ("optimal", True)  # it did not wait for 1e4 s
    assert "not used" in message and "linear_solver." in message and "max_iter" not in message
    assert route == "executable" or "linear_solver" in str(recwarn.pop(UserWarning).message)
    check_ellipse(m)


@pytest.mark.parametrize("route", LEGACY)
def test_a_misspelt_option_is_refused(route, caplog):
    with pytest.raises(ApplicationError) as caught:
        run(route, ellipse(), {"max_launchs": 1})
    assert "did you mean 'max_launches'" in str(caught.value) + caplog.text


@pytest.mark.parametrize("route", LEGACY)
def test_the_keywords_of_the_legacy_interface(route, tmp_path, capsys):
    m, solver = ellipse(), LEGACY[route](solver_io="nl", executable=None)
    solver.options["max_launches"] = 50
    results = solver.solve(
        m,
        logfile=str(tmp_path / "log"),
        suffixes=["dual"],
        options_string="max_launches=3 seed=1",
        report_timing=True,
        load_solutions=False,
        file_determinism=20,
    )
    assert (m.y.value, solver.options["max_launches"], solver.available(), solver.version()[:2]) == (
        None,
        50,
        True,
        tuple(map(int, ccsolve.__version__.split(".")[:2])),
    )
    assert "3 local solves" in (tmp_path / "log").read_text()
    assert "seconds required for solver" in capsys.readouterr().out
    m.solutions.load_from(results)
    check_ellipse(m)


@pytest.mark.parametrize("route", LEGACY)
def test_a_file_in_place_of_a_model(route, hs071_file):
    assert "objective 17.01401" in str(LEGACY[route]().solve(str(hs071_file)).solver.message)


def test_an_executable_that_is_named_is_run(tmp_path):
    pyo.SolverFactory("ccsolve", executable=shutil.which("ccsolve")).solve(
        m := ellipse(), logfile=str(tmp_path / "log")
    )
    assert repr(shutil.which("ccsolve")) in (tmp_path / "log").read_text()
    check_ellipse(m)


def test_the_legacy_solver_keeps_what_pyomos_wrapper_offered():
    seen, solver = [], pyo.SolverFactory("ccsolve", threads=1, solver_options=QUICK)
    solver.options = {"x0": {"x": -1, "y": 0, "z": 2}}
    results = solver.solve(ellipse(), solver_options={"callback": seen.append})
    assert "8 local solves" in str(results.solver.message)
    assert (seen[0].objective, results.problem.upper_bound) == pytest.approx((6, -2), abs=1e-5)
    assert pyo.check_optimal_termination(pickle.loads(pickle.dumps(results)))
    solver.config.time_limit = 0
    assert solver.solve(ellipse()).solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(ellipse(), raise_exception_on_nonoptimal_result=True)
    with pytest.raises(ValueError, match="seed"):
        solver.solve(ellipse(), options={"seed": -1})


@pytest.mark.parametrize("route", ["legacy", "new"])
def test_ctrl_c_keeps_the_best_point_and_is_no_success(route):
    def press(best):
        if best.optima[0].converged:
            signal.raise_signal(signal.SIGINT)

    outcome, message = run(route, m := ellipse(), {"time_limit": 600, "callback": press})
    assert outcome in ("resourceInterrupt", TerminationCondition.interrupted.name) and "interrupted" in message
    check_ellipse(m)
