"""Block-by-block solving, against roots that are known in closed form or from SciPy."""

import math
import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from algebra import INF, Expr, Program, exp, log, sin, sqrt, total, variables
from flowsheets import column_in_recycle, k_value
from problems import feeder
from scipy.optimize import brentq

import ccsolve
from cc_core.solvers.poles import across_poles
from ccsolve.local.blocks import BlockNewton
from ccsolve.local.blocks.block import Setting, Steps
from ccsolve.local.blocks.system import System
from ccsolve.local.blocks.tearing import converge_streams, switch_on_sources
from ccsolve.local.protocol import Task
from ccsolve.presolve.triangular import Matching

recycle = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "recycle.py"))["build"]


def system(rows, **keywords):
    return Program(len(rows), [(0, row, 0) for row in rows], **keywords)


def task_for(problem):
    return Task(x0=problem.bounds.clip(problem.x0), bounds=problem.bounds)


def root_of(program, seed=0):
    problem = program.compile()
    x = BlockNewton(seed=seed)(problem, task_for(problem)).x
    assert abs(program.values(x)[:-1] - [row[0] for row in program.rows]).max() < 1e-6
    return x


def by_strategy(problem, strategy, seed):
    """The end of one strategy on the largest block, which must be the first."""
    setting = Setting(problem, task_for(problem), np.random.default_rng(seed), 10.0)
    blocks = Matching(problem, problem.bounds.lower < problem.bounds.upper).blocks()
    whole, largest = System(setting, blocks, setting.defaults), int(np.diff(blocks.starts).argmax())
    whole.sweep(0)
    block = whole.block(largest)
    block.linearise(block.defaults)
    with np.errstate(all="ignore"):
        return whole.equations.x if strategy(block) else None


X = variables(1)[0]


@pytest.mark.parametrize(
    ("row", "start", "lower", "root"),
    [
        (log(X) + 20, 0, -INF, math.exp(-20)),  # undefined at the start
        (X**3 - 2 * X + 2, 0, -INF, -1.7692923542),  # Newton's method cycles
        (exp(X) - 1e8, -50, -INF, math.log(1e8)),
        (X * X - 4, -1, 0, 2),  # flat at the start, and the nearer root is out of bounds
        (1 / (X - 3) - 0.5, 0, -INF, 5),  # beyond a pole
        (sqrt(X) - 1e-7, 1, 0, 1e-14),
        (Expr(37, X - 500) - 0.5, 1, -INF, 500 + math.atanh(0.5)),
    ],
)
def test_single_rows(row, start, lower, root):
    assert root_of(system([row], x0=[start], lower=lower))[0] == pytest.approx(root, rel=1e-9, abs=0)


def test_a_later_block_sends_an_earlier_one_to_its_other_root():
    a, b = variables(2)
    assert root_of(system([a * a - 4, exp(b) + a], x0=[1, 0])) == pytest.approx([-2, math.log(2)])


def test_the_blocks_before_a_failed_one_hold():
    a, b, c = variables(3)
    problem = system([3 * a - 6, b * b + a, c - b], x0=[0, 1, 1]).compile()
    assert BlockNewton()(problem, task_for(problem)).x[0] == 2


def test_rows_hold_relative_to_their_terms():
    h, oh, acid = variables(3)
    x = root_of(system([h * oh - 1e-14, h * acid - 1e-9 * (0.1 - acid), h - oh - acid], x0=[1] * 3, lower=0))
    expected = brentq(lambda h: h - 1e-14 / h - 1e-10 / (h + 1e-9), 1e-9, 1, xtol=1e-22)
    assert x[0] == pytest.approx(expected, rel=1e-9)


def tanks_with_recycle(count):
    """A culture in tanks in series. Nine tenths of the outflow return, and the feed is sterile."""
    v = variables(3 * count)
    food, cells, rate = v[:count], v[count : 2 * count], v[2 * count :]
    rows = []
    for k in range(count):
        food_in, cells_in = (10 * food[k - 1], 10 * cells[k - 1]) if k else (20 + 9 * food[-1], 9 * cells[-1])
        rows += [
            food_in - 10 * food[k] - 2 * rate[k],
            cells_in - 10 * cells[k] + rate[k],
            rate[k] - 0.4 * food[k] / (1 + food[k]) * cells[k],
        ]
    return system(rows, x0=[10] * count + [0.01] * count + [0] * count, lower=[0] * 2 * count + [-INF] * count)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("count", [4, 20])
def test_the_culture_does_not_wash_out(count, seed):
    result = ccsolve.find_feasible(tanks_with_recycle(count).load(), seed=seed)
    food, cells = result.x[count - 1], result.x[2 * count - 1]
    assert result.feasible and cells > 5 and food + 2 * cells == pytest.approx(20)


def test_further_solutions_are_listed():
    a, b = variables(2)
    model = system([a * a + b * b - 5, a * b - 2], x0=[1, 3]).load()
    assert len(ccsolve.solve(model).optima) == 1
    assert len(ccsolve.solve(model, options={"solutions": 3}).optima) == 3
    roots = sorted(tuple(np.rint(root.x)) for root in ccsolve.solve(model, options={"solutions": 9}).optima)
    assert roots == [(-2, -1), (-1, -2), (1, 2), (2, 1)]


def countercurrent_bed(cells):
    """Gas heats a solid that moves against it, by a law that is steep in the temperature."""
    v = variables(5 * cells)
    gas, solid, heat, gas_enthalpy, solid_enthalpy = (v[k * cells : (k + 1) * cells] for k in range(5))
    rows = []
    for k in range(cells):
        rows += [
            heat[k] - (5 + 2e4 * exp(-4000 / solid[k])) * (gas[k] - solid[k]),
            gas_enthalpy[k] - 30 * gas[k] - 4e-3 * gas[k] ** 2,
            solid_enthalpy[k] - 80 * solid[k] - 1e-2 * solid[k] ** 2,
            (gas_enthalpy[k - 1] if k else 5e4) - gas_enthalpy[k] - heat[k],
            (solid_enthalpy[k + 1] if k + 1 < cells else 2.5e4) - solid_enthalpy[k] + heat[k],
        ]
    return system(rows, x0=[298.15] * 2 * cells + [0] * cells + [1] * 2 * cells)


def test_the_homotopy_on_sources():
    program = countercurrent_bed(20)
    ends = [x for seed in range(4) if (x := by_strategy(program.compile(), switch_on_sources, seed)) is not None]
    assert ends
    for x in ends:
        assert abs(program.values(x)).max() < 1e-6
        assert (x[:20] > x[20:40]).all() and (x[20:40] > 300).all()


def test_sequential_modular_sweeps():
    problem = ccsolve.model.model.problem_of(ccsolve.load(recycle()))
    ends = [x for seed in range(6) if (x := by_strategy(problem, converge_streams, seed)) is not None]
    assert ends
    assert all(round(x[problem.variable_names.index("mixer.recycle.flow")]) == 149 for x in ends)


def test_the_manuals_flowsheet_defeats_ipopt_and_conserves_mass():
    cyipopt = pytest.importorskip("cyipopt")
    model = ccsolve.load(m := recycle())
    problem = ccsolve.model.model.problem_of(model)
    lower = np.tril_indices(problem.n_variables)

    class Callbacks:
        objective, gradient, constraints = model.objective, model.gradient, model.constraints
        jacobian = staticmethod(lambda x: model.jacobian(x).toarray().ravel())
        hessian = staticmethod(lambda x, y, weight: model.hessian(x, y, weight).toarray()[lower])

    ipopt = cyipopt.Problem(len(problem.x0), problem.n_constraints, Callbacks, *problem.bounds, *problem.row_bounds)
    ipopt.add_option("print_level", 0)
    assert problem.max_violation(ipopt.solve(problem.x0.copy())[0]) > 1e-3

    assert ccsolve.initialize(m).feasible
    assert m.flash.liquid.flow.value + 0.1 * m.flash.gas.flow.value == pytest.approx(100)
    assert all(abs(pyo.value(row.body) - row.ub) < 1e-6 for row in m.component_data_objects(pyo.Constraint))


def test_a_unit_keeps_its_inlet_and_leaves_the_rest_alone():
    m = recycle()
    m.reactor.inlet.flow.value, m.reactor.inlet.T.value = 150, 330
    assert ccsolve.initialize(m.reactor).feasible
    assert [v.value for v in m.reactor.inlet.port.iter_vars()] == [150, 1 / 3, 1 / 3, 1 / 3, 330]
    assert m.reactor.out.flow.value == 150 and m.flash.inlet.flow.value == 1


def test_a_unit_lets_go_of_an_inlet_at_which_it_has_no_solution():
    m = recycle()
    m.flash.inlet.x["I"].value = m.flash.inlet.x["A"].value = 0  # nothing in it would boil
    assert ccsolve.initialize(m.flash, max_launches=30).feasible


def test_the_search_ends_when_only_rounding_is_left():
    v = variables(30)
    rows = [(1e15 * (k + 2), 1e15 * v[k] * v[k] + total([0.3]), 1e15 * (k + 2)) for k in range(30)]
    result = ccsolve.find_feasible(Program(30, rows, x0=[1] * 30).load(), time_limit=60)
    assert (result.status, result.feasible) == ("finished", False) and "rounding" in result.message
    assert result.x == pytest.approx(np.sqrt(np.arange(2, 32)))


@pytest.mark.parametrize("seed", range(4))
def test_a_root_spoilt_by_rounding_is_passed_over_for_one_that_is_not(seed):
    """Of the many roots of the sine, only some have square roots whose squares are exact."""
    v = variables(3)
    rows = [(0.5, sin(v[0]), 0.5), *((0, 1e15 * (v[k] * v[k]) - 1e15 * (v[0] + k), 0) for k in (1, 2))]
    model = Program(3, rows, lower=[1, 0, 0], upper=[1000, 40, 40]).load()
    only_blocks = {"without": "gauss-newton,small,wide,perturbation,repair,ipopt"}
    assert ccsolve.find_feasible(model, seed=seed, max_launches=200, options=only_blocks).feasible


@pytest.mark.parametrize("threads", [1, 2])
def test_a_seed_repeats_on_any_number_of_threads(threads):
    model = tanks_with_recycle(20).load()
    first, second = (ccsolve.find_feasible(model, seed=3, threads=count).x for count in (1, threads))
    assert (first == second).all()


def test_the_causal_matching_of_a_long_feeder_ends():
    """On this nearly straight pattern, SciPy's sparse assignment takes exponential time."""
    problem = feeder(200, 10).compile()

    def match(block):
        assert block.size == 400
        for discounts in 0.0, 6.5 * (block.degrees == 0), 3.5 * (block.setting.rng.random(len(block.rows)) < 0.2):
            entries = block.causal_entries(discounts)
            assert list(block.rows[entries]) == sorted(block.columns[entries]) == list(range(400))
        return block.setting.spent < 0.05

    assert all(by_strategy(problem, match, seed) is not None for seed in range(10))


@pytest.mark.parametrize(("n_trays", "feed", "flow_start"), [(3, 1.0, 0.5), (6, 100.0, 0.5), (4, 40.0, 0.0)])
def test_a_column_inside_a_recycle(n_trays, feed, flow_start):
    m = column_in_recycle(n_trays, feed, 0.5, flow_start)
    assert ccsolve.initialize(m, max_launches=12).feasible
    stages = list(m.stage.values())
    for j in 0, 1:
        assert stages[0].vapour[j].value + 0.5 * stages[-1].liquid[j].value == pytest.approx(feed / 2)
    for stage in stages:
        assert min(stage.liquid[0].value, stage.vapour[0].value) > 0.01 * feed
        assert sum(stage.x[j].value * k_value(j, stage.T.value, 101325) for j in (0, 1)) == pytest.approx(1, abs=1e-3)


def test_a_start_moves_to_where_the_denominators_are_positive():
    def moved(upper):
        cells, store, other = variables(3)
        rows = [other * store / (0.3 * cells - store) - 1, cells + store + other - 5, cells * other - 2]
        problem = system(rows, x0=[1, 1, 1], lower=0.9 if upper < INF else 0, upper=upper).compile()
        setting = Setting(problem, task_for(problem), np.random.default_rng(0), 1.0)
        block = System(setting, Matching(problem, np.ones(3, bool)).blocks(), setting.defaults).block(0)
        return across_poles(block.equations, 0, block.defaults, *block.bounds)[np.argsort(block.part.variables)]

    cells, store, other = moved(INF)
    assert 0 < store < 0.3 * cells and other == 1
    assert list(moved(2)) == [1, 1, 1]  # the bounds rule it out


def test_huge_values_that_cancel_are_no_root():
    a, b = variables(2)
    problem = system([a + b - 1, 1e-40 * a * a - 1 + 1e-60 * b], x0=[1e-3, 1e-3]).compile()  # a = 1e20 = 1 - b
    setting = Setting(problem, task_for(problem), np.random.default_rng(0), 1.0)
    block = System(setting, Matching(problem, np.ones(2, bool)).blocks(), setting.defaults).block(0)
    assert not block.newton(np.array([1e8, 1e8]), Steps(max_iterations=200))
    assert abs(block.values) == pytest.approx(1e20)


def test_a_smoothed_minimum_in_a_loop_stays_near_its_start():
    """The mixer takes the lower of the feed's pressure and its own, so any lower pressure is as good as a root."""
    mixed, returned = variables(2)
    lower = (1e5 + returned - sqrt((1e5 - returned) ** 2 + 1e-6)) / 2
    assert root_of(system([mixed - lower, returned - mixed], x0=[1e5, 1e5])) == pytest.approx(1e5, rel=2e-5)
