import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from algebra import INF, Program, call, variables
from imported import GAS, chain, equations, in_algebra

import ccsolve
from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.simd.kernels import instruction_sets
from ccsolve.local.blocks import BlockNewton
from ccsolve.local.protocol import Task
from ccsolve.model.sources.nl_file import compile_file, parse
from ccsolve.results.checkpoint import signature

pytestmark = pytest.mark.usefixtures("amplfunc")
(X,) = variables(1)


def everything(model, x):
    weights = np.cos(np.arange(model.n_constraints))
    matrices = model.jacobian(x).toarray(), model.hessian(x, weights).toarray()
    return np.r_[
        model.objective(x), model.constraints(x), model.gradient(x), model.max_violation(x), *matrices[0], *matrices[1]
    ]


def points(n, count=1):
    return np.random.default_rng(n).uniform(0.2, 2, (count, n))


@pytest.mark.parametrize("instruction_set", instruction_sets())
@pytest.mark.parametrize("n", [6, 150])
def test_values_and_derivatives_are_those_of_plain_algebra(n, instruction_set):
    problem, plain = chain(n).compile(), chain(n, in_algebra).load()
    model = ccsolve.Model(replace(problem, evaluator=TapeEvaluator(problem.functions, instruction_set)))
    for x in points(n, 2):
        np.testing.assert_allclose(everything(model, x), everything(plain, x), rtol=1e-11, atol=1e-12)
    ends = (ccsolve.consensus(own, points(n, 9), max_iterations=3, threads=2).x for own in (model, plain))
    np.testing.assert_allclose(*ends, rtol=1e-8)


@pytest.mark.parametrize("form", [("b", "<"), ("z", ">"), ("h", "<")])
def test_binary_files_and_pickles_give_the_same(form):
    model = ccsolve.Model(compile_file(parse(chain(6).nl(*form), "test"), "test", None, None))
    expected = everything(chain(6).load(), points(6)[0])
    for own in model, pickle.loads(pickle.dumps(model)):
        assert (everything(own, points(6)[0]) == expected).all()


def test_a_submodel_keeps_its_calls_and_folds_those_that_become_constant():
    x = points(6)[0]
    parts = (ccsolve.submodel(chain(6, f).load(), [0, 3, 4], x, [0, 4]).model for f in (call, in_algebra))
    np.testing.assert_allclose(*(everything(part, [0.7, 1.1]) for part in parts), rtol=1e-11)


def test_blocks_of_equations_take_the_same_steps():
    problems = [equations(5, f).compile() for f in (call, in_algebra)]
    ours, plain = (BlockNewton()(own, Task(x0=own.x0.copy(), bounds=own.bounds)) for own in problems)
    assert problems[1].max_violation(ours.x) < 1e-7 and ours.x == pytest.approx(plain.x, abs=1e-12)


def test_an_error_is_undefined_from_its_own_order_on():
    rows = [(-INF, call(name, X), INF) for name in ("logarithm", "cube_root", "no_curvature")]
    model = Program(1, rows).load()
    np.testing.assert_equal(model.constraints([0.0]), [np.nan, 0, 0])
    np.testing.assert_equal(model.jacobian([0.0]).data, [np.nan, np.nan, 0])
    assert model.max_violation([-1.0]) == INF
    only = Program(1, rows[2:]).load()
    assert np.isnan(only.hessian([3.0], [1.0]).data).all() and only.jacobian([3.0]).data == [6]
    found = ccsolve.solve(Program(1, [], X - 2 * call("logarithm", X), x0=[-5.0]).load(), max_launches=20)
    assert found.x == pytest.approx([2]) and found.optima[0].converged


def test_two_threads_never_meet_inside_a_function():
    models, plain = [chain(6).load(), chain(6).load()], chain(6, in_algebra).load()

    def values(model, seed):
        starts = points(6, 3000) + 1e-3 * seed
        return model._problem.evaluator.values(starts)

    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(values, [*models, models[0], models[0]], range(4)))
    np.testing.assert_allclose(found, [values(plain, seed) for seed in range(4)], rtol=1e-11, atol=1e-12)


def in_a_worker(model, launch):
    return ccsolve.solve(model, x0=launch.x0, max_launches=1, threads=1).x


def test_threads_and_workers_reach_the_optimum_of_plain_algebra(monkeypatch):
    model, best = chain(8).load(), ccsolve.solve(chain(8, in_algebra).load(), max_launches=12).objective
    monkeypatch.delenv("AMPLFUNC")  # the model itself knows its library
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, get_context("spawn")) as processes:
        for keywords in {}, {"executor": threads}, {"executor": processes}, {"local_solver": in_a_worker}:
            result = ccsolve.solve(model, max_launches=12, threads=2, **keywords)
            assert result.objective == pytest.approx(best, rel=1e-7) and "lost" not in result.message


def test_the_search_over_integers_reaches_the_optimum_of_plain_algebra():
    def model(f):
        x, y, k = variables(3)
        rows = [(-INF, f("squares", x, y) + f("squares", x, k), 4.0)]
        return Program(3, rows, -f("logarithm", x) - y - k, [0.1, 0, 0], 5, n_integers=1).load()

    ours, plain = (ccsolve.solve(model(f), max_launches=60) for f in (call, in_algebra))
    assert ours.x == pytest.approx(plain.x, rel=1e-5)


def test_a_checkpoint_tells_functions_apart_where_both_are_undefined():
    first, second = (Program(1, [], call("mix", X, phase, X, 1.0), 1e3, 2e3).compile() for phase in (GAS, "oil"))
    assert signature(first)["sums"] == signature(second)["sums"] and signature(first) != signature(second)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (call("steam", X), "'steam' is not in .*functions"),
        (call("cube_root", X, X), "'cube_root' takes 1 arguments, not 2"),
        (call("cube_root", "one"), "'cube_root' takes no string"),
        (call("dice") * X, "'dice' is random"),
        (call("squares", *[X] * 1001), "'squares' has 1001 arguments"),
        (call("squares", X + "one"), "a string is not the argument"),
        (call("pyomo_socket_server", X, 0), "Python callbacks cannot travel in a file"),
    ],
)
def test_a_call_that_cannot_be_made_is_named(expression, message):
    with pytest.raises(ccsolve.ModelError, match=message):
        Program(1, [], expression).load()


def test_only_libraries_that_the_user_names_are_loaded(library, monkeypatch, tmp_path):
    program = Program(1, [], call("cube_root", X))
    monkeypatch.chdir(tmp_path)
    for name in "amplfunc.dll", "cube_root", "mine.so":
        shutil.copy(library, name)
    for value, message in [
        ("", "'cube_root' needs a library: .* AMPLFUNC"),
        ("mine.so", r"'cube_root': the function library 'mine.so' cannot be loaded.* named \./mine.so"),
        (f"/no/such.so\n{library}", "such.so' cannot be loaded"),
        (np._core._multiarray_umath.__file__, "has no funcadd_ASL"),
    ]:
        monkeypatch.setenv("AMPLFUNC", value)
        with pytest.raises(ccsolve.ModelError, match=message):
            ccsolve.load(program.write(tmp_path / "model.nl"))
    monkeypatch.setenv("AMPLFUNC", "")
    with pytest.raises(ccsolve.ModelError, match="needs a library"):
        Program(1, [], call(library, X)).load()
    monkeypatch.setenv("AMPLFUNC", "\r\n./mine.so\r\n")
    assert program.load().objective([27.0]) == pytest.approx(3)
