"""Each arm solves a model of the kind that it is meant for, which the same search does not solve without it."""

import itertools
import math
import types
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from algebra import INF, Program, cos, exp, total, variables
from large_systems import random_rows
from layouts import single_row, single_row_optimum
from problems import (
    circles_in_a_row,
    dtoc6,
    haverly,
    hs071,
    overdetermined,
    plants,
    plants_optimum,
    quadratic_assignment,
)

import ccsolve
from ccsolve.methods.auto.arms import ARMS
from ccsolve.methods.auto.loop import PARTS


class Case(NamedTuple):
    program: Program
    best: float | None  # the objective to reach; None asks for a feasible point
    n_launches: int
    others: tuple[str, ...] = ()  # the parts that run in both searches


def chain_of_roots():
    """Each row gives the next variable from the last, with a slope that is flat far from its root."""
    x = variables(30)
    rows = [(2, exp(b - 3 * k) + 0.01 * (a - 3 * k), 2) for k, (a, b) in enumerate(itertools.pairwise(x))]
    return Case(Program(30, [(0, x[0], 0), *rows], x0=[0] * 30), None, 1)


def one_narrow_well():
    """Its best optimum is beside the origin, in a box so large that wide starts miss it."""
    x = variables(6)
    return Case(Program(6, [], total(v * v / 100 - cos(v) for v in x), -1e3, 1e3), -6, 4, ("wide",))


def far_well():
    (x,) = variables(1)
    return Case(Program(1, [], -cos(x) * 0.1 - exp(-(((x - 300) / 100) ** 2)), -1e3, 1e3), -1.09, 300, ("small",))


def separate_wells():
    """Each variable has many wells of its own, so a good point is worth changing in a few variables at a time."""
    grid = np.linspace(-5, 5, 100_001)
    best = sum(((grid - 0.1 * j) ** 2 - 3 * np.cos(2 * math.pi * grid)).min() for j in range(12))
    cost = total((v - 0.1 * j) ** 2 - 3 * cos(2 * math.pi * v) for j, v in enumerate(variables(12)))
    return Case(Program(12, [], cost, -5, 5), best + 0.21, 3000, ("wide",))


def many_traps():
    """Each row is met at one end of its variable's range, and is least violated nearby at the other."""
    rows = [(2, ((-1) ** k * x - 0.25) ** 2, INF) for k, x in enumerate(variables(60))]
    return Case(Program(60, rows, None, [-1, -2] * 30, [2, 1] * 30), None, 2000, ("gauss-newton",))


def ordered_circles():
    radii = [1.0, 1.3, 1.7, 2.0, 2.4, 2.9, 3.3]
    best = min(
        order[0] + order[-1] + sum(2 * math.sqrt(a * b) for a, b in itertools.pairwise(order))
        for order in itertools.permutations(radii)
    )
    return Case(circles_in_a_row(radii), best * 1.002, 1000, ("gauss-newton",))


def assignment():
    flows, distances = np.random.default_rng(0).integers(1, 20, (2, 6, 6)) * (1 - np.eye(6))
    best = min((flows * distances[np.ix_(order, order)]).sum() for order in itertools.permutations(range(6)))
    return Case(quadratic_assignment(flows, distances), best, 3, ("dive",))


def rounded_sites():
    """Rounding the relaxation opens the wrong sites."""
    return Case(replace(plants(12, 4), x0=[0] * 36), plants_optimum(12, 4), 40, ("users-start",))


def sites(n_launches, gap=0.0):
    return Case(plants(12, 4), plants_optimum(12, 4) * (1 + gap), n_launches)


def peak_on_a_far_axis():
    """The model is flat wherever the peak misses the data, and a wide peak is a poor local optimum."""
    height, centre, width = variables(3)
    points = [(t, 5 * math.exp(-(((t - 65_630) / 2) ** 2))) for t in range(65_500, 65_700)]
    cost = total((height * exp(-(((t - centre) / width) ** 2)) - y) ** 2 for t, y in points)
    return Case(Program(3, [], cost), 0, 20, ("small", "wide"))


def tariffs():
    """Each price rises at 1, and the cheapest plan buys just less than that of both goods."""

    def cost(x):
        return np.sum(np.where(x < 1, 2, 3) * x + (x - 3) ** 2)

    model = ccsolve.from_functions(cost, bounds=[(0, 4)] * 2)
    return Case(types.SimpleNamespace(load=lambda: model), 12, 16, ("small",))


CASES = {
    "least-squares": peak_on_a_far_axis,
    "matrix-free": lambda: Case(random_rows(4000, 5000, 0.05), None, 1),
    "blocks": chain_of_roots,
    "gauss-newton": lambda: Case(overdetermined(), None, 4),
    "small": one_narrow_well,
    "wide": far_well,
    "perturbation": separate_wells,
    "repair": many_traps,
    "hopping": ordered_circles,
    "linear": lambda: Case(haverly(), -400, 6),
    "smaller": lambda: Case(dtoc6(1000), None, 1),
    "annealing": assignment,
    "layout": lambda: Case(single_row(), single_row_optimum(), 3, ("dive",)),
    "dive": lambda: sites(10, gap=0.05),
    "tree": lambda: sites(10),
    "neighbourhood": rounded_sites,
    "highs": lambda: sites(4),
    "pieces": tariffs,
}


def succeeds(case, arms):
    keywords = {"max_launches": case.n_launches, "threads": 1}
    keywords["options"] = {"without": [name for name in PARTS if name not in arms and name != "mending"]}
    if case.best is None:
        return ccsolve.find_feasible(case.program.load(), **keywords).feasible
    target = case.best + 1e-5 * (1 + abs(case.best))
    return ccsolve.solve(case.program.load(), target=target, **keywords).status == "target"


@pytest.mark.parametrize("name", CASES)
def test_an_arm_solves_what_the_search_cannot_without_it(name):
    case = CASES[name]()
    assert succeeds(case, (name, *case.others))
    assert not succeeds(case, case.others)


def test_the_tree_chooses_the_members_of_sets():
    """Of each three variables one may be positive, and the best is the one with the largest pull."""
    pulls = np.random.default_rng(0).uniform(0.5, 2, (4, 3))
    cost = total(v * v - 2 * float(pull) * v for pull, v in zip(pulls.flat, variables(12)))
    program = Program(12, [], cost, 0, 3, sets=[(1, [k, k + 1, k + 2]) for k in range(0, 12, 3)])
    case = Case(program, -(pulls.max(axis=1) ** 2).sum(), 3)
    assert succeeds(case, ("tree",))
    assert not succeeds(case, ())


def test_every_arm_has_a_case():
    assert {arm.name for arm in ARMS} == set(CASES)


@pytest.mark.parametrize("name", ["mending", "cover", "ipopt"])
def test_the_names_of_former_arms_stay_valid(name):
    assert ccsolve.solve(hs071().load(), max_launches=5, options={"without": name}).feasible
