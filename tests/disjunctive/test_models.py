"""Pairs and sets from .nl files: what they mean, and what every part of ccsolve makes of them."""

import itertools
import pickle

import numpy as np
import pytest
from algebra import INF, Program, total, variables
from scipy.optimize import linprog

import ccsolve
from cc_core.support.clock import Clock
from ccsolve.certify.accuracy import Polisher
from ccsolve.certify.cases import prove_by_cases
from ccsolve.certify.sides import certify_on_sides
from ccsolve.methods import METHODS
from ccsolve.model.point import judge
from ccsolve.model.sources.nl_file import compile_file, parse

X, Y, Z = variables(3)
FREE = -INF, INF


def corner(objective, **details):
    """0 <= x complements y >= 0, with y in a row that is more than a variable."""
    return Program(2, [(0, 2 * Y, INF)], objective, [0, -INF], pairs={0: 0}, **details)


def linear(coefficients, x):
    return total([float(c) * v for c, v in zip(coefficients, x)])


def random_linear_program(seed):
    """With pairs and both kinds of set; and its optimum, by a linear program for every choice of sides."""
    rng, n = np.random.default_rng(seed), 9
    x, matrix, offsets = variables(n), rng.integers(-3, 4, (5, n)), rng.integers(-6, 4, 5)
    cost, upper = rng.normal(size=n), np.r_[2.0, np.full(n - 1, 3.0)]
    lower = np.r_[-1.0, 0, 0, 0, -2, 0, 0, 0, 0]
    rows = [(-INF, linear(a, x) + float(b), 0) for a, b in zip(matrix, offsets)]
    rows[4] = (0, rows[4][1], 0)
    sets = [(1, [2, 4, 3]), (2, [8, 5, 6, 7])]
    program = Program(n, rows, linear(cost, x), lower, upper, pairs={0: 0, 1: 1}, sets=sets)
    best = INF
    for *ends, one, run in itertools.product((1, 0, -1), (1, 0, -1), range(3), range(3)):
        low, high, signs = lower.copy(), upper.copy(), np.array([*(-end for end in ends), 1, 1, 0])
        for j, end in enumerate(ends):
            low[j], high[j] = (upper[j] if end < 0 else lower[j]), (lower[j] if end > 0 else upper[j])
        zeros = [*np.delete(sets[0][1], one), *np.delete(sets[1][1], [run, run + 1])]
        low[zeros] = high[zeros] = 0
        sides = signs[:, None] * matrix, -signs * offsets, matrix[signs == 0], -offsets[signs == 0]
        found = linprog(cost, *sides, np.column_stack([low, high]))
        best = min(best, found.fun if found.status == 0 else INF)
    return program, best


@pytest.mark.parametrize("ends", [(0, INF), (-INF, 2), (-1, 2), (1, 1), FREE])
@pytest.mark.parametrize("form", ["g", "b"])
def test_a_pairs_violation_is_its_natural_residual(ends, form):
    program = Program(2, [(0, Y**3 - X, 0)], None, [ends[0], -INF], [ends[1], INF], pairs={0: 0})
    problem = pickle.loads(pickle.dumps(compile_file(parse(program.nl(form), "test"), "test", None, None)))
    for x, y in np.random.default_rng(0).normal(0, 2, (200, 2)):
        assert problem.max_violation(np.array([x, y])) == pytest.approx(abs(x - np.clip(x - (y**3 - x), *ends)))


def test_a_linear_rows_constant_goes_into_its_bound_and_keeps_its_meaning():
    data = Program(2, [(0, -3.0, INF)], None, [0, -INF], pairs={0: 0}).nl().replace(b"\n 1 0 0 1\n", b"\n 0 0 1 0\n")
    model = ccsolve.Model(compile_file(parse(data + b"J0 1\n1 1\n", "test"), "test", None, None))
    assert (model.constraint_lower, model.constraints([0, 5])) == ([3], [5])
    assert [model.max_violation(x) for x in ([7, 3], [7, 5], [0, 5], [0, 2])] == [0, 2, 0, 1]
    assert model.max_violation(ccsolve.find_feasible(model, x0=[7, 5]).x) <= 1e-6


def test_a_small_product_is_no_excuse():
    model = corner(None).load()
    assert model.max_violation([1e-4, 1e-4]) == 1e-4 and model.max_violation([1e17, 0.5]) == 1
    assert model.max_violation([1e9, 0]) == 0 and model.max_violation([np.nan, 0]) == INF


def test_a_sets_violation_is_its_largest_member_outside_the_best_run():
    sets = [(2, [3, 0, 4, 1, 2]), (1, [5, 6, 7]), (2, [8, 9]), (1, [10])]
    model, rng = Program(11, sets=sets).load(), np.random.default_rng(0)
    for x in rng.normal(size=(300, 11)) * (rng.random((300, 11)) < 0.4):
        expected = max(
            min(np.delete(abs(x[own]), range(k, k + width)).max(initial=0) for k in range(len(own) - width + 1))
            for width, own in sets
        )
        assert model.max_violation(x) == expected


def test_weights_and_hints_in_suffixes():
    def with_suffixes(text):
        data = Program(3, [], X + Y + Z).nl().replace(b"O0", text.encode() + b"O0")
        return compile_file(parse(data, "test"), "test", None, None)

    x = np.array([1.0, 0, 2])
    assert with_suffixes("S0 2 sosno\n0 7\n2 7\n").max_violation(x) == 1
    assert with_suffixes("S0 3 sosno\n0 -1\n1 -1\n2 -1\nS4 2 ref\n1 2.5\n2 -1\n").max_violation(x) == 0
    assert with_suffixes("S0 2 sos\n0 16\n2 16\nS4 1 sosref\n0 1\nS1 0 sos\nS0 1 sosno\n1 0\n").disjunctions is None
    with pytest.raises(ccsolve.ModelError, match=r"SOS2 1 .* have no order"):
        with_suffixes("S0 3 sosno\n0 -1\n1 -1\n2 -1\n")


@pytest.mark.parametrize("seed", range(12))
def test_the_search_and_the_proof_agree_with_enumeration(seed):
    program, best = random_linear_program(seed)
    result = ccsolve.solve(program.load(), max_launches=40, threads=1)
    if best == INF:
        assert result.status == "infeasible"
    else:
        assert result.objective == pytest.approx(best, abs=1e-6) and result.optima[0].converged
        assert prove_by_cases(program.compile(), 1e-6, Clock()) is None


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"cpopt"}))
def test_every_method_honours_a_pair(method):
    result = ccsolve.solve(corner((X - 1) ** 2 + (Y - 2) ** 2, upper=[5, 5]).load(), method, max_launches=4, threads=1)
    assert result.feasible and min(result.x) == pytest.approx(0, abs=1e-9) and result.optima[0].converged


def test_what_cannot_honour_them_says_so():
    with pytest.raises(ccsolve.ModelError, match="cpopt cannot honour complementarity"):
        ccsolve.solve(corner(X).load(), "cpopt")
    with pytest.warns(UserWarning, match="cannot honour complementarity"):
        ccsolve.consensus(corner(X).load(), [1.0, 1.0])


@pytest.mark.parametrize("local_solver", [None, "slsqp", "ipopt"])
def test_both_optima_are_listed_with_their_multipliers(local_solver):
    result = ccsolve.solve(corner((X - 2) ** 2 + (Y - 1) ** 2).load(), max_launches=25, local_solver=local_solver)
    assert [optimum.objective for optimum in result.optima] == pytest.approx([1, 4])
    assert result.multipliers == pytest.approx([-1], rel=1e-5)  # the cost is (row / 2 - 1)^2


def test_a_row_that_is_only_a_variable_has_its_multiplier(tmp_path):
    path = tmp_path / "model.nl"
    text = Program(2, [(0, 0.0, INF)], (X - 2) ** 2 + (Y - 1) ** 2, [0, -INF], pairs={0: 0}).nl()
    path.write_bytes(text + b"J0 1\n1 1\n")
    assert ccsolve.solve(path, max_launches=20).multipliers == pytest.approx([-2], rel=1e-5)


def test_an_equilibrium_with_no_objective_has_all_its_solutions_found():
    rows = [(0, X + 2 * Y - 1, INF), (0, 2 * X + Y - 1, INF)]
    result = ccsolve.solve(Program(2, rows, lower=0, pairs={0: 0, 1: 1}).load(), options={"solutions": 3})
    np.testing.assert_allclose(sorted(o.x.tolist() for o in result.optima), [[0, 1], [1 / 3, 1 / 3], [1, 0]], atol=1e-8)


def test_an_obstacle_problem_is_solved():
    n = 300
    u, floor = [0.0, *variables(n), 0.0], 0.3 - 4 * (np.linspace(0, 1, n + 2)[1:-1] - 0.4) ** 2
    rows = [(0, (n + 1) ** 2 * (2 * u[i + 1] - u[i] - u[i + 2]) + 1, INF) for i in range(n)]
    program = Program(n, rows, lower=floor, pairs={i: i for i in range(n)})
    result = ccsolve.find_feasible(program.load(), max_launches=5)
    assert abs(np.minimum(result.x - floor, program.values(result.x)[:-1])).max() < 1e-6


def test_integers_and_sets_together():
    x = variables(4)
    objective = (x[0] - 1.4) ** 2 + (x[1] - 1) ** 2 + (x[2] - 0.3) ** 2 + (x[3] - 2.6) ** 2
    program = Program(4, [(-INF, x[0] + x[3], 3.5)], objective, 0, 5, n_integers=2, sets=[(1, [0, 1, 2])])
    assert ccsolve.solve(program.load(), max_launches=30).x == pytest.approx([1.4, 0, 0, 2], abs=1e-5)


def verdict(program, x):
    problem = program.compile()
    polisher = Polisher(problem, problem.bounds, 1e-6, Clock())
    return certify_on_sides(polisher, judge(problem, np.array(x, float), 1e-6), None)


def test_a_corner_is_an_optimum_only_if_it_is_one_on_both_sides():
    assert verdict(corner(X + Y), [0, 0]).point.cost == pytest.approx(0, abs=1e-9)
    for objective, end in (X + (Y - 1) ** 2, [0, 1]), ((X - 1) ** 2 + Y, [1, 0]):
        found = verdict(corner(objective), [0, 0])
        assert found.is_optimum and found.point.x == pytest.approx(end, abs=1e-5)


def test_an_optimum_at_which_the_relaxation_falls_away_is_certified():
    """Scheel and Scholtes' example of one that is not strongly stationary."""
    rows = [(0, 1.0 * Y, INF), (-INF, Z - 4 * X, 0), (-INF, Z - 4 * Y, 0)]
    found = verdict(Program(3, rows, X + Y - Z, [0, -INF, -INF], 5 * np.array([1, INF, 1]), pairs={0: 0}), [0, 0, 0])
    assert found.is_optimum and found.point.x == pytest.approx([0, 0, 0], abs=1e-7)


def test_unbounded_is_said_of_the_model_and_not_of_its_relaxation():
    bounded = ccsolve.solve(corner((X - Y) ** 2 - X - Y).load(), max_launches=30)
    assert bounded.objective == pytest.approx(-0.25) and bounded.status == "launch_limit"
    assert ccsolve.solve(corner(Y - X).load(), max_launches=30).status == "unbounded"


def test_small_units_do_not_let_both_sides_be_positive():
    objective = 1e16 * ((X - 2e-8) ** 2 + (Y - 1e-8) ** 2)
    assert ccsolve.solve(corner(objective).load(), max_launches=30).x == pytest.approx([2e-8, 0], abs=1e-12)


def contradiction():
    rows = [(0, 2 * Y, INF), (1, 1.0 * Y, INF), (-INF, Z * Z, 4), (0.5, 1.0 * X, INF)]
    return Program(3, rows, lower=[0, -INF, -INF], pairs={0: 0}).load(list("xyz"), ["gap", "lift", "idle", "push"])


def test_a_proof_names_the_pair(tmp_path):
    result = ccsolve.solve(contradiction())
    assert result.status == "infeasible" and "gap complements x" in result.message and "idle" not in result.message
    result.save(tmp_path / "result.json")
    assert "gap complements x" in [row.name for row in ccsolve.Result.load(tmp_path / "result.json").violated_rows]


def test_a_conflict_within_the_tolerance_is_no_proof():
    assert prove_by_cases(Program(2, lower=5e-7, upper=1, sets=[(1, [0, 1])]).compile(), 1e-6, Clock()) is None
    assert prove_by_cases(Program(2, lower=5e-6, upper=1, sets=[(1, [0, 1])]).compile(), 1e-6, Clock())


def test_explain_names_the_pair_and_mends_a_row():
    found = ccsolve.explain(contradiction())
    facts = found.to_dict()
    members = {(member["kind"], member["name"]) for member in facts["conflict"]["members"]}
    assert members == {("disjunction", "gap complements x"), ("row", "lift"), ("row", "push")}
    assert facts["status"] == "infeasible" and facts["conflict"]["minimal"] and "sets: gap complements x" in repr(found)
    changes = {change["name"]: change["new"] for repair in facts["repairs"] for change in repair["changes"]}
    assert changes == pytest.approx({"lift": 0, "push": 0}, abs=1e-3)


def test_explain_proves_a_set_by_cases_and_counts_a_pair_as_an_equation():
    rows = [(1, X + Y + Z, 1), (0, X - Z, 0), (-INF, 1.0 * Y, 0.5)]
    facts = ccsolve.explain(Program(3, rows, lower=0, sets=[(2, [0, 1, 2])]).load()).to_dict()
    assert facts["status"] == "infeasible" and "disjunction" in [own["kind"] for own in facts["conflict"]["members"]]
    assert {"name": "c[2]", "new": 1}.items() <= facts["repairs"][0]["changes"][0].items()
    rows = [(0, X + 2 * Y - 1, INF), (0, 2 * X + Y - 1, INF)]
    facts = ccsolve.explain(Program(2, rows, lower=0, pairs={0: 0, 1: 1}).load()).to_dict()
    assert (facts["status"], facts["degrees_of_freedom"], facts["underdetermined"]) == ("feasible", 0, None)


def test_a_checkpoint_resumes_and_belongs_to_its_sets(tmp_path):
    def model(*sets):
        return Program(3, [], (X - 1) ** 2 + (Y - 2) ** 2 + (Z - 3) ** 2, sets=list(sets)).load()

    path = tmp_path / "checkpoint.json"
    first = ccsolve.solve(model((2, [0, 1, 2])), max_launches=20, checkpoint=path)
    again = ccsolve.solve(model((2, [0, 1, 2])), max_launches=1, checkpoint=path, resume=True)
    assert [o.objective for o in again.optima] == pytest.approx([1, 9]) == [o.objective for o in first.optima]
    for other in model(), model((1, [0, 1, 2])), model((2, [1, 0, 2])):
        with pytest.raises(ValueError, match="another model"):
            ccsolve.solve(other, max_launches=1, checkpoint=path, resume=True)


def test_a_search_repeats_on_any_number_of_threads():
    model = random_linear_program(1)[0].load()
    first, second = (ccsolve.solve(model, max_launches=25, threads=threads) for threads in (1, 2))
    assert (first.x == second.x).all() and first.n_local_solves == second.n_local_solves


def test_a_submodel_keeps_the_disjunctions_within_it():
    assert ccsolve.submodel(contradiction(), [0, 3], np.zeros(3)).model.max_violation([1.0, 1.0]) == 1
    assert ccsolve.submodel(contradiction(), [1, 3], np.zeros(3)).model.max_violation([1.0, 1.0]) == 0
