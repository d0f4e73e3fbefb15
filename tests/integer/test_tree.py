import itertools
import math
import pickle

import numpy as np
import pytest
from algebra import INF, Program, log, total, variables
from problems import plants, plants_optimum

import ccsolve
from cc_core.integer.tree import Tree
from cc_core.support.bounds import Bounds

CENTRE, WEIGHTS = np.array([1.4, 2.6, 0.3, 3.5]), np.array([1.0, 3, 2, 0.5])
BEST = min(WEIGHTS @ (np.array(x) - CENTRE) ** 2 for x in itertools.product(range(5), repeat=4))


class Projection:
    """The exact relaxation of a separable quadratic; or, where `fails` says so, a failure."""

    def __init__(self, fails=lambda _lower, _upper: None):
        self.fails, self.best, self.boxes = fails, math.inf, []

    def relax(self, _x, lower, upper, _multipliers):
        self.boxes.append((*lower, *upper))
        x = CENTRE.clip(lower, upper)
        return self.fails(lower, upper) or (x, WEIGHTS @ (x - CENTRE) ** 2, True, True, None)

    def accept(self, x, _lower, _upper):
        self.best = min(self.best, WEIGHTS @ (x - CENTRE) ** 2)
        return self.best - 1e-9

    def grow(self, tree):
        return tree.grow(self.relax, None, self.accept, self.best - 1e-9, True)


def new_tree():
    return Tree(np.arange(4), Bounds(np.zeros(4), np.full(4, 4.0)), np.ones(4), np.zeros(4), 0)


def test_a_tree_resumes_in_another_process_and_solves_no_node_twice():
    search, tree = Projection(), new_tree()
    while search.grow(tree):
        tree = pickle.loads(pickle.dumps(tree))
    assert (search.best, tree.is_exhausted) == (pytest.approx(BEST), True)
    assert len(set(search.boxes)) == len(search.boxes) == tree.n_nodes < 40
    assert tree.pseudocosts[1].sum() == tree.n_nodes - 1


@pytest.mark.parametrize(("cost", "is_feasible"), [(1e9, True), (math.inf, False)])
@pytest.mark.parametrize("is_whole", [False, True])
def test_a_relaxation_that_did_not_converge_prunes_nothing(cost, is_feasible, is_whole):
    def fails(lower, upper):
        """On every box that holds the optimum, but for the smallest."""
        if (lower < upper).any() and (lower[:3] <= [1, 3, 0]).all() and (upper[:3] >= [1, 3, 0]).all():
            return upper if is_whole else np.minimum(lower + 0.5, upper), cost, is_feasible, False, None
        return None

    search, tree = Projection(fails), new_tree()
    while search.grow(tree):
        pass
    assert search.best == pytest.approx(BEST)


def test_a_cutoff_ends_a_tree_at_its_root():
    search, tree = Projection(), new_tree()
    search.best = 0.0
    assert [search.grow(tree), search.grow(tree), tree.n_nodes] == [True, False, 1]


@pytest.mark.parametrize("big", [1e3, 1e6])
def test_a_relaxation_that_only_looks_whole_beside_a_big_m_is_split(big):
    every = variables(8)
    flows, switches = every[:4], every[4:]
    rows = [(-INF, x - big * b, 0) for x, b in zip(flows, switches)] + [(2, total(log(1 + x) for x in flows), INF)]
    cost = total(x + (10 + k) * b for k, (x, b) in enumerate(zip(flows, switches)))
    model = Program(8, rows, cost, 0, [INF] * 4 + [1] * 4, n_integers=4).load()
    without = ["dive", "highs", "neighbourhood", "perturbation", "cover", "annealing"]
    result = ccsolve.solve(model, max_launches=10, options={"without": without})
    assert result.objective == pytest.approx(10 + math.e**2 - 1, rel=1e-6)


def own_solver(model, launch):
    return ccsolve.Ipopt()(model, launch)


def test_a_tree_works_with_a_users_solver_in_workers():
    without = ["dive", "highs", "neighbourhood", "perturbation", "cover", "annealing"]
    result = ccsolve.solve(plants(5, 2).load(), local_solver=own_solver, max_launches=12, options={"without": without})
    assert result.objective == pytest.approx(plants_optimum(5, 2), rel=1e-4)
