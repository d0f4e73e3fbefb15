"""`find_all` against solutions that are known in closed form."""

import itertools
import json
import math
import signal
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from algebra import INF, Program, cos, exp, sin, total, variables
from problems import camelback, overdetermined
from scipy.spatial import KDTree

import ccsolve
from ccsolve.interfaces.command import main

X, Y = variables(2)
CIRCLE = X**2 + Y**2 - 1


def system(n, functions, lower=-5, upper=5, **details):
    return Program(n, [(0, f, 0) for f in functions], None, lower, upper, **details)


def cubics(n):
    """Each x[j] + x[j - 1] / 4 is -1, 0 or 1."""
    x = variables(n)
    mixed = [x[j] + x[j - 1] / 4 for j in range(n)]
    matrix = np.eye(n) + np.roll(np.eye(n), 1, axis=0) / 4
    roots = np.linalg.solve(matrix, np.array([*itertools.product([-1, 0, 1], repeat=n)]).T).T
    return system(n, [v**3 - v for v in mixed]), roots


def find_all(program, **keywords):
    model = program.load() if isinstance(program, Program) else program
    return ccsolve.find_all(model, **{"threads": 1, "options": {"patience": 0.1}} | keywords)


def assert_lists(result, expected, accuracy=1e-7):
    found = np.array([optimum.x for optimum in result.optima])
    assert len(found) == len(expected)
    assert KDTree(found).query(expected)[0].max() < accuracy


def test_hundreds_of_roots_are_each_listed_once():
    program, roots = cubics(6)
    result = find_all(program, options={"patience": 0.5})
    assert_lists(result, roots)
    assert (result.status, result.method, result.n_unseen) == ("finished", "find_all", 0)
    assert all(o.converged and not o.is_continuum and o.max_violation < 1e-12 for o in result.optima)
    assert "729 distinct solutions" in result.message and "nothing proves" in result.message


def test_a_short_search_estimates_what_it_has_missed():
    result = find_all(cubics(7)[0], max_launches=1500)
    assert (result.status, result.n_local_solves) == ("launch_limit", 1500)
    assert 0.2 < result.n_unseen / (3**7 - len(result.optima)) < 2


@pytest.mark.parametrize(
    ("program", "roots", "accuracy"),
    [
        (system(1, [(X - 1) * (X - 1.00001) * (X + 3e4)], -INF, INF), [[1], [1.00001], [-3e4]], 1e-7),
        (system(2, [X**3 - 3 * X**2 + 3 * X - 1, Y**2 * (Y - 2)]), [[1, 0], [1, 2]], 1e-4),
        (system(2, [X * (X - 1), Y - X], 0, 1), [[0, 0], [1, 1]], 1e-7),
        (system(2, [X**2 + Y**2]), [[0, 0]], 1e-5),
        (system(2, [X**2 - Y, Y - 4], [-5, 4], [5, 4]), [[-2, 4], [2, 4]], 1e-7),
        (system(1, [(X - 1) * exp(-X)], 0, 200), [[1]], 1e-7),
        (system(1, [sin(X) - 0.5], -7, 7), np.pi / 6 * np.array([[-11], [-7], [1], [5], [13]]), 1e-7),
        (system(2, [1e18 * X**2 - 1, 1e-12 * Y**2 - 4], [-1e-8, 0], [1e-8, 1e7]), [[-1e-9, 2e6], [1e-9, 2e6]], 1e-8),
        (Program(2, [(0, CIRCLE, 0), (0, X * Y, 0), (0.5, X + Y, INF)]), [[0, 1], [1, 0]], 1e-7),
        (overdetermined(), [[1, 2, 3]], 1e-7),
        (system(2, [X**2 + Y**2 - 25], 0, 9, n_integers=2), [[0, 5], [3, 4], [4, 3], [5, 0]], 1e-9),
        (system(2, [X**2 - Y], [-9, 1], [9, 2], n_integers=1), [[-1, 1], [1, 1], [2**0.5, 2], [-(2**0.5), 2]], 1e-7),
        (Program(1, [(0, (X - 1) * (X - 2), INF)], None, 0, pairs={0: 0}), [[0], [1], [2]], 1e-6),
    ],
    ids=[
        *("close and far", "multiple", "on bounds", "one point of two variables", "fixed", "vanishing", "periodic"),
        *("odd units", "inequality", "overdetermined", "integer", "mixed", "pair"),
    ],
)  # fmt: skip
def test_the_isolated_solutions_are_listed(program, roots, accuracy):
    roots = np.array(roots, float)
    roots = roots[((program.lower <= roots) & (roots <= program.upper)).all(axis=1)]
    result = find_all(program)
    assert_lists(result, roots, accuracy)
    assert not any(optimum.is_continuum for optimum in result.optima)


@pytest.mark.parametrize(
    ("program", "n_isolated", "n_continua"),
    [
        (system(2, [CIRCLE]), 0, 1),
        (system(2, [CIRCLE * (CIRCLE - 3)]), 0, 2),
        (system(2, [CIRCLE * (X - 3), CIRCLE * (Y - 2)]), 1, 1),
        (Program(2, [(1.5, cos(X) + cos(Y), INF)], None, -8, 8), 0, 9),
        (system(8, [total(v**2 for v in variables(8)) - 1]), 0, 1),
    ],
    ids=["circle", "two circles", "circle and point", "islands", "sphere"],
)
def test_a_continuum_is_one_entry(program, n_isolated, n_continua):
    result = find_all(program)
    assert sorted(o.is_continuum for o in result.optima) == [False] * n_isolated + [True] * n_continua
    assert "continu" in result.message


def test_every_local_optimum_is_listed_best_first():
    result = find_all(camelback())
    assert [o.objective for o in result.optima] == pytest.approx(np.repeat([-1.0316285, -0.2154638, 2.1042503], 2))


def test_the_optima_have_no_cap_unless_one_is_given():
    egg_box = Program(2, [], 0.01 * X + 0.001 * Y - cos(X) - cos(Y), -8 * math.pi - 1, 8 * math.pi + 1)
    assert len(find_all(egg_box, max_launches=1500).optima) == 81
    assert len(find_all(egg_box, max_launches=200, max_optima=5).optima) == 5
    assert len(find_all(cubics(4)[0], max_optima=5).optima) == 5


def test_a_valley_of_optima_is_marked():
    result = find_all(Program(2, [], CIRCLE**2, -2, 2), max_launches=60)
    assert [optimum.is_continuum for optimum in result.optima] == [True]


def test_optima_differ_by_their_integers():
    result = find_all(Program(2, [], (X - Y) ** 2 + Y, 0, 3, n_integers=1), max_launches=60)
    assert_lists(result, [[k, k] for k in range(4)], 1e-3)


def test_python_functions_are_searched_within_their_bounds():
    def constraints(x):
        assert (abs(x) <= 3).all()
        return np.array([float(x @ x) - 5, x[0] * x[1] - 2])

    def model(functions, m):
        bounds = {"lb": [-3, -3], "ub": [3, 3], "cl": [0] * m, "cu": [0] * m}
        return ccsolve.from_cyipopt(n=2, m=m, problem_obj=SimpleNamespace(**functions), **bounds)

    roots = find_all(model({"objective": lambda x: 0.0, "constraints": constraints}, 2), max_launches=50)
    assert_lists(roots, [[1, 2], [2, 1], [-1, -2], [-2, -1]])
    assert "listing" in roots.phases  # the constant objective does not make it a search for optima
    optima = find_all(model({"objective": lambda x: ((x**2 - 1) ** 2).sum()}, 0), max_launches=40)
    assert_lists(optima, [*itertools.product([-1, 1], repeat=2)], 1e-4)


def test_a_large_sparse_system_needs_no_dense_matrix():
    """Bratu's equation on a line has two solutions below its turning point."""
    u = [0, *variables(210), 0]
    rows = [(u[k - 1] - 2 * u[k] + u[k + 1]) * 211**2 + 3 * exp(u[k]) for k in range(1, 211)]
    result = find_all(system(210, rows, 0, 6), max_launches=60)
    assert sorted(o.x.max() for o in result.optima) == pytest.approx([0.6401, 1.9753], abs=1e-3)


def test_a_model_with_no_solution_says_so():
    result = find_all(system(2, [CIRCLE + 2, X - Y]))
    assert (result.status, result.feasible, result.optima) == ("infeasible", False, [])
    assert math.isnan(result.n_unseen)


def test_endless_solutions_end_a_search_with_no_limit():
    result = find_all(system(2, [sin(X), sin(Y)], -INF, INF), options={"patience": 0.02})
    assert result.status == "finished" and result.n_unseen > 100 and "still be growing" in result.message


def test_a_seed_repeats_on_any_threads_and_executor():
    with ThreadPoolExecutor(2) as pool:
        places = {}, {"threads": 2}, {"executor": pool}
        results = [find_all(cubics(6)[0], max_launches=900, seed=5, **place) for place in places]
    first, *others = ([(*o.x, o.hits) for o in result.optima] for result in results)
    assert others == [first, first]


def test_the_callback_sees_the_list_grow_and_a_checkpoint_resumes_it(tmp_path):
    program, roots = cubics(5)
    path, lengths = tmp_path / "roots.json", []
    stopped = find_all(program, checkpoint=path, callback=lambda r: lengths.append(len(r.optima)) or lengths[-1] > 100)
    assert stopped.status == "callback" and lengths == sorted(lengths) and 100 < len(stopped.optima) < len(roots)
    assert ccsolve.Result.load(path).n_unseen == stopped.n_unseen > 0
    reopened = find_all(program, checkpoint=path, resume=True, time_limit=0)
    assert [o.hits for o in reopened.optima] == [o.hits for o in stopped.optima]
    assert_lists(find_all(program, checkpoint=path, resume=True), roots)


def test_a_continuum_survives_its_checkpoint(tmp_path):
    for launches in 300, 0:
        find_all(system(2, [CIRCLE]), checkpoint=tmp_path / "c.json", resume=True, max_launches=launches)
        assert [o.is_continuum for o in ccsolve.Result.load(tmp_path / "c.json").optima] == [True]


def test_ctrl_c_keeps_what_was_found():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = find_all(cubics(6)[0], callback=lambda _: signal.raise_signal(signal.SIGINT))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert result.status == "interrupted" and 0 < len(result.optima) < 729


def test_the_command_lists_them(tmp_path, capfd):
    path = str(cubics(4)[0].write(tmp_path / "cubics.nl"))
    assert main(["all", path, "--json", "-o", "patience=0.1"]) == 0
    assert len(json.loads(capfd.readouterr().out)["optima"]) == 81
    assert main(["all", path, "-o", "max_optima=3"]) == 0
    assert capfd.readouterr().out.splitlines()[-4].split()[:3] == ["hits", "objective", "x[0]"]
    assert main(["all", path, "--method", "msc"]) == 2
