"""Layouts are recognised in each formulation, and annealing their orders finds what enumeration does."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from algebra import INF, Program, total, variables
from layouts import FORMS, boxes, random_flows, single_row, single_row_optimum
from problems import plants, quadratic_assignment
from scipy.optimize import linprog

import ccsolve
from cc_core.integer.orders import OrderSearch
from cc_core.support.clock import Clock
from ccsolve.integer.layout import layout_of
from ccsolve.methods.auto.loop import PARTS

SIZES = np.array([[4.0, 2], [3, 3], [2, 5], [1, 2]])
ROOM = 7.0, 6.0
FLOWS = 1 + random_flows(4)  # none is zero, so the linear program has every distance


def layout_in(program):
    return layout_of(program.load()._problem)


def by_layout_alone(program, n_launches=4):
    without = [name for name in PARTS if name not in ("layout", "presolve", "mending")]
    result = ccsolve.solve(program.load(), max_launches=n_launches, threads=1, options={"without": without})
    assert result.feasible
    return result.objective


def least_along(axis, before, flows):
    """Return the least cost along one axis, given the pairs (i, j) in which i is before j."""
    n = len(SIZES)
    pairs = list(itertools.combinations(range(n), 2))
    unit = np.eye(n + len(pairs))
    rows = [sign * (unit[i] - unit[j]) - unit[n + k] for k, (i, j) in enumerate(pairs) for sign in (1, -1)]
    limits = [0] * len(rows) + [-(SIZES[i, axis] + SIZES[j, axis]) / 2 for i, j in before]
    rows += [unit[i] - unit[j] for i, j in before]
    bounds = [(size / 2, ROOM[axis] - size / 2) for size in SIZES[:, axis]] + [(0, None)] * len(pairs)
    found = linprog([0] * n + [flows[pair] for pair in pairs], rows, limits, bounds=bounds)
    return found.fun if found.success else math.inf


@pytest.fixture(scope="module")
def floor_optimum():
    flows, costs = FLOWS, {}
    best = math.inf
    for first, second in itertools.product(itertools.permutations(range(4)), repeat=2):
        left = frozenset(itertools.combinations(first, 2)) & frozenset(itertools.combinations(second, 2))
        relations = (0, left), (1, frozenset(itertools.combinations(first, 2)) - left)
        costs.update({key: least_along(*key, flows) for key in relations if key not in costs})
        best = min(best, sum(costs[key] for key in relations))
    return best


@pytest.mark.parametrize("form", FORMS)
def test_each_formulation_of_a_floor_gives_its_optimum(form, floor_optimum):
    program = boxes(SIZES, ROOM, FLOWS, form)
    layout = layout_in(program)
    assert (layout.n_objects, layout.n_axes) == (4, 2)
    assert by_layout_alone(program) == pytest.approx(floor_optimum, rel=1e-5)


def test_the_core_s_cost_is_that_of_the_point_which_it_gives(floor_optimum):
    program = boxes(SIZES, ROOM, FLOWS, "hull")
    search = OrderSearch(layout_in(program), 0)
    search.anneal(None, 2e7, 20.0, 1.0, 2000.0, Clock(math.inf))
    *values, cost = program.values(search.best_found()[1])
    assert search.best_cost == pytest.approx(cost, rel=1e-6) == floor_optimum
    assert all(low - 1e-6 <= value <= high + 1e-6 for value, (low, _, high) in zip(values, program.rows))


def test_a_maximum_is_sought_when_the_model_asks_for_one(floor_optimum):
    program = boxes(SIZES, ROOM, FLOWS)
    program = replace(program, objective=-1 * program.objective, maximize=True)
    assert by_layout_alone(program) == pytest.approx(-floor_optimum, rel=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_a_single_row_has_one_axis(form):
    assert layout_in(single_row(form)).n_axes == 1
    assert by_layout_alone(single_row(form)) == pytest.approx(single_row_optimum(), rel=1e-5)


def test_cubes_fill_a_room_with_three_axes():
    """Of the 28 pairs in a cube of eight, 12 are one step apart, 12 two, and 4 three."""
    program = boxes(np.ones((8, 3)), [2.0] * 3, np.ones((8, 8)))
    assert layout_in(program).n_axes == 3
    assert by_layout_alone(program, 6) == pytest.approx(48, rel=1e-5)


@pytest.mark.parametrize("form", ["encoded", "hull"])
def test_areas_that_are_products_fill_the_room(form):
    """With sides of at least 1.9, four areas of 4 fit only as a square of squares."""
    program = boxes(np.full((4, 2), 1.9), [4.001, 4.001], np.ones((4, 4)), form, areas=[4.0] * 4)
    assert by_layout_alone(program) == pytest.approx(16, rel=1e-3)


def test_a_flow_shop_gets_the_makespan_of_its_best_order():
    """On three machines some best schedule has the same order on each."""
    times = np.random.default_rng(1).integers(1, 9, (5, 3)).astype(float)
    clashes = [(i, j, k) for i, j in itertools.combinations(range(5), 2) for k in range(3)]
    end, *rest = variables(16 + len(clashes))
    starts = [[*rest[3 * i : 3 * i + 3], end] for i in range(5)]
    rows = [(times[i, k], starts[i][k + 1] - starts[i][k], INF) for i in range(5) for k in range(3)]
    for (i, j, k), b in zip(clashes, rest[15:]):
        rows.append((times[i, k], starts[j][k] - starts[i][k] + 200 * b, INF))
        rows.append((times[j, k], starts[i][k] - starts[j][k] + 200 * (1 - b), INF))
    program = Program(16 + len(clashes), rows, end, 0, [100] * 16 + [1] * len(clashes), n_integers=len(clashes))

    def makespan(order):
        free = np.zeros(4)
        for i, k in itertools.product(order, range(3)):
            free[k + 1] = max(free[k], free[k + 1]) + times[i, k]
        return free[3]

    assert by_layout_alone(program, 6) == pytest.approx(min(map(makespan, itertools.permutations(range(5)))), rel=1e-5)


def test_squared_distances_from_targets_are_followed_by_tangents():
    """Three unit lengths that all want to be at 5 end at 4, 5 and 6, with the heaviest in the middle."""
    program = boxes(np.ones((3, 1)), [10.0], np.zeros((3, 3)))
    cost = total(weight * (x - 5) ** 2 for weight, x in zip((1, 10, 1), variables(3)))
    assert by_layout_alone(replace(program, objective=cost)) == pytest.approx(2, rel=1e-5)


def test_a_room_that_is_too_small_gives_no_order():
    search = OrderSearch(layout_in(boxes(np.full((5, 2), 2.0), [4.5, 4.5], random_flows(5))), 0)
    search.anneal(None, 1e7, 20.0, 1.0, 2000.0, Clock(math.inf))
    assert search.lowest < search.best_cost == math.inf


def test_other_integer_models_are_no_layouts():
    assert layout_in(plants(6, 3)) is None
    assert layout_in(quadratic_assignment(np.ones((3, 3)), np.ones((3, 3)))) is None


def test_twenty_rectangles_are_packed_by_the_second_launch():
    sizes = np.random.default_rng(1).integers(2, 8, (20, 2)).astype(float)
    side = math.sqrt(1.5 * sizes.prod(axis=1).sum())
    assert by_layout_alone(boxes(sizes, [side, side], random_flows(20)), 2) > 0
