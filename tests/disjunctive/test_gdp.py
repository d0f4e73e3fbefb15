"""Pyomo.GDP models, solved as they are written."""

import gc
import itertools
import math
import os
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from gdp_models import eight_processes, job_shop, reactors, strip
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

import ccsolve
import ccsolve.pyomo
from ccsolve.model.sources.pyomo import compile_pyomo

N_MODELS = int(os.environ.get("CCSOLVE_TEST_MODELS", 16))
QUICK = {"max_launches": 12, "threads": 1}
THIRD_ALONE = 2 + math.exp(7 / 3) ** 0.6  # the optimum of `reactors`


def picture(m):
    """What a transformation would change."""
    return [(own.name, own.active, getattr(own, "fixed", None)) for own in m.component_data_objects(descend_into=True)]


def built(m):
    return [own.indicator_var.value for own in m.built.values()]


ENTRY_POINTS = {
    "legacy": lambda m: pyo.SolverFactory("ccsolve").solve(m, options=QUICK),
    "newer": lambda m: SolverFactory("ccsolve").solve(m, solver_options=QUICK),
    "initialize": lambda m: ccsolve.initialize(m, "best", **QUICK),
    "sweep": lambda m: ccsolve.Sweep(m, **QUICK).solve(),
}


@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_values_are_written_back_and_nothing_else_changes(entry):
    m = reactors()
    m.is_small = pyo.BooleanVar()
    m.meaning = pyo.LogicalConstraint(expr=m.is_small.equivalent_to(~m.built[1].indicator_var))
    before = picture(m)
    ENTRY_POINTS[entry](m)
    assert m.cost() == approx(THIRD_ALONE, rel=1e-6)
    assert (built(m), m.idle[0].indicator_var.value, m.is_small.value) == ([False, False, True], True, True)
    assert picture(m) == before and m.is_small.get_associated_binary() is None
    assert m.clone().cost() == m.cost()


def test_a_sweep_follows_parameters_and_fixed_indicators():
    m = reactors()
    sweep = ccsolve.Sweep(m, **QUICK)
    sweep.solve()
    m.demand = 2
    assert sweep.solve().objective == approx(1 + math.e**0.6, rel=1e-6)
    m.built[0].deactivate()
    assert sweep.solve().objective == approx(2 + math.exp(2 / 3) ** 0.6, rel=1e-6)


@pytest.mark.parametrize("most", [10, None])
def test_a_superstructure(most):
    m = eight_processes(most)
    assert ccsolve.initialize(m, "best", max_launches=200, target=68.01).objective == approx(68.0097, abs=1e-3)
    assert [k for k in m.unit if m.unit[k].disjuncts[0].indicator_var.value] == [2, 4, 6, 8]


@pytest.mark.parametrize("horizon", [100, 1e12, None])
def test_a_job_shop_against_pyomos_big_m_and_highs(horizon):
    reference = job_shop(3, 3, 100)
    pyo.TransformationFactory("gdp.bigm").apply_to(reference)
    SolverFactory("highs").solve(reference)
    model = pickle.loads(pickle.dumps(ccsolve.load(job_shop(3, 3, horizon))))
    assert ccsolve.solve(model, max_launches=200, target=reference.cost() + 1e-6).objective == approx(reference.cost())


def test_rectangles_that_tile_a_strip():
    m = strip([(3, 2), (2, 3), (3, 1), (5, 1)], width=4, longest=13)
    assert ccsolve.solve(m, max_launches=200, target=5 + 1e-6).objective == approx(5)


def test_a_guessed_range_rules_no_point_out():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.far = pyo.Constraint(expr=m.x >= 1e9)
    m.choice = Disjunction(expr=[[m.x <= 1], [m.x >= 2]])
    m.cost = pyo.Objective(expr=m.x)
    assert ccsolve.solve(m, max_launches=200, target=1e9 + 100).objective == approx(1e9)


def test_a_function_is_not_called_for_a_disjunct_that_is_off():
    def refuse(x):
        raise AssertionError("called")

    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.function = pyo.ExternalFunction(refuse)
    m.choice = Disjunction(expr=[[m.function(m.x) == 1, pyo.acos(m.x + 5) <= 1], [m.x == 0]])
    model = ccsolve.load(m)
    x = np.array([name == m.choice.disjuncts[1].binary_indicator_var.name for name in model.variable_names], float)
    assert model.max_violation(x) == 0 and np.isfinite(model.jacobian(x).data).all()


def test_a_unit_with_a_fixed_feed_of_zero_stays_off():
    m = reactors()
    m.feed[2].fix(0)
    assert ccsolve.initialize(m, "best", **QUICK).feasible and not m.built[2].indicator_var.value


def test_the_check_reads_only_the_disjuncts_that_are_on():
    m = reactors()
    compiled = compile_pyomo(m)
    result = ccsolve.solve(compiled, **QUICK)
    m.built[0].never = pyo.Constraint(expr=m.feed[0] >= 1)
    assert not compiled.breaches(result.x, result.objective, 1e-6)
    m.built[2].never = pyo.Constraint(expr=m.feed[2] <= 1)
    m.rule = pyo.LogicalConstraint(expr=m.built[0].indicator_var)
    m.both = Disjunction(expr=[m.idle[0], m.idle[1]])
    found = compiled.breaches(result.x, result.objective, 1e-6)
    assert {own.name for own in found} == {"built[2].never", "rule", "both"}


def test_what_cannot_be_switched_is_refused_and_the_model_is_kept():
    m = reactors()
    m.built[1].ordered = pyo.SOSConstraint(var=m.feed, sos=1)
    before = picture(m)
    with pytest.raises(ccsolve.ModelError, match=r"built\[1\] has a SOSConstraint"):
        ccsolve.load(m)
    assert picture(m) == before


def test_boolean_variables_alone_and_a_solution_that_is_loaded_later():
    m = pyo.ConcreteModel()
    m.b = pyo.BooleanVar(range(4))
    m.b[0].fix(True)
    m.rules = pyo.LogicalConstraintList(rule=[m.b[0].implies(m.b[2]), pyo.exactly(2, m.b)])
    results = pyo.SolverFactory("ccsolve").solve(m, options=QUICK, load_solutions=False)
    gc.collect()
    m.solutions.load_from(results)
    assert [own.value for own in m.b.values()] == [True, False, True, False]


def test_the_solver_is_in_process_whichever_is_imported_first(python):
    source = "import ccsolve\nimport pyomo.environ as pyo\nprint(type(pyo.SolverFactory('ccsolve')).__module__)"
    assert python(source) == "ccsolve.pyomo\n"


# Each is a row on x at a level a > 0, with the interval that it leaves.
ROWS = [
    lambda x, a: (x >= a, a, math.inf),
    lambda x, a: (x <= -a, -math.inf, -a),
    lambda x, a: (x == a, a, a),
    lambda x, a: (pyo.inequality(-a, x, a), -a, a),
    lambda x, a: (x**2 <= a**2, -a, a),
    lambda x, a: (pyo.log(x) >= math.log(a), a, math.inf),
    lambda x, a: (pyo.sqrt(x) == math.sqrt(a), a, a),
    lambda x, a: (a / x >= 1, 0, a),
    lambda x, a: (pyo.exp(x) <= math.exp(a), -math.inf, a),
]
RULES = [
    (lambda a, b, c: a.implies(b), lambda a, b, c: b or not a),
    (lambda a, b, c: (a & b) | ~c, lambda a, b, c: (a and b) or not c),
    (lambda a, b, c: a.xor(b).equivalent_to(c), lambda a, b, c: (a != b) == c),
    (lambda a, b, c: pyo.atmost(1, a, b, c), lambda a, b, c: a + b + c <= 1),
    (lambda a, b, c: ~pyo.exactly(2, a, b, c), lambda a, b, c: a + b + c != 2),
    (lambda a, b, c: a.implies(pyo.atleast(1, b, c)), lambda a, b, c: b or c or not a),
]


class RandomLogic:
    """The point nearest to `centre`, with a charge for each disjunct. With those chosen, it is a matter of clipping."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.m = m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3), bounds=(-9, 9) if seed % 4 else (None, None))
        self.disjuncts, self.intervals, self.tests = [], [], []
        self.add_disjunction(m, "first", None)
        self.add_disjunction(m, "second", None)
        self.add_disjunction(self.disjuncts[0], "inner", 0)
        self.add_rule(m, None)
        self.add_rule(self.disjuncts[2], 2)
        k, state = rng.integers(len(self.disjuncts)), rng.integers(6)
        if state < 3:
            self.disjuncts[k].deactivate() if state == 2 else self.disjuncts[k].indicator_var.fix(bool(state))
            self.tests.append(lambda on: on[k] == (state == 1))
        self.centre, self.charges = rng.uniform(0.5, 6, 3), rng.uniform(-2, 5, len(self.disjuncts))
        charge = sum(price * own.binary_indicator_var for price, own in zip(self.charges.tolist(), self.disjuncts))
        m.cost = pyo.Objective(expr=charge + sum((m.x[j] - c) ** 2 for j, c in enumerate(self.centre.tolist())))

    def add_disjunction(self, block, name, parent):
        rng, first, is_xor = self.rng, len(self.disjuncts), bool(self.rng.random() < 0.7)
        block.add_component(f"{name}_sides", sides := Disjunct(range(rng.integers(2, 4))))
        for side in sides.values():
            j = int(rng.integers(3))
            row, lower, upper = ROWS[rng.integers(len(ROWS))](self.m.x[j], rng.uniform(0.5, 5))
            side.row = pyo.Constraint(expr=row)
            self.disjuncts.append(side)
            self.intervals.append((j, lower, upper))
        block.add_component(name, Disjunction(expr=list(sides.values()), xor=is_xor))

        def holds(on):
            count = sum(on[first : first + len(sides)])
            return count == 0 if parent is not None and not on[parent] else count == 1 or (count and not is_xor)

        self.tests.append(holds)

    def add_rule(self, block, parent):
        written, plain = RULES[self.rng.integers(len(RULES))]
        chosen = self.rng.choice(len(self.disjuncts), 3, replace=False)
        block.rule = pyo.LogicalConstraint(expr=written(*(self.disjuncts[k].indicator_var for k in chosen)))
        self.tests.append(lambda on: (parent is not None and not on[parent]) or plain(*(on[k] for k in chosen)))

    def cost(self, on):
        lower, upper = np.full(3, -np.inf), np.full(3, np.inf)
        for j, least, most in itertools.compress(self.intervals, on):
            lower[j], upper[j] = max(lower[j], least), min(upper[j], most)
        if (lower > upper).any() or not all(holds(on) for holds in self.tests):
            return math.inf
        return self.charges @ on + ((self.centre.clip(lower, upper) - self.centre) ** 2).sum()


@pytest.mark.parametrize("seed", range(N_MODELS))
def test_random_logic_against_enumeration(seed):
    own = RandomLogic(seed)
    best = min(map(own.cost, itertools.product([False, True], repeat=len(own.disjuncts))))
    result = ccsolve.initialize(
        own.m, "best", max_launches=200 if best < math.inf else 10, target=best + 1e-6, threads=1
    )
    assert result.feasible == (best < math.inf)
    if result.feasible:
        assert result.objective == approx(best, abs=1e-5)
        assert own.cost([bool(side.indicator_var.value) for side in own.disjuncts]) == approx(best, abs=1e-5)
