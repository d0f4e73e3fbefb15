"""Random Pyomo models with pairs and sets, through every entry point, against enumeration.

CCSOLVE_TEST_MODELS sets how many are drawn, for a long run. Each side of a pair involves one variable, so every
choice of sides leaves a box, and the optimum in a box is the clipped centre of the objective.
"""

import itertools
import logging
import math
import os

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import ccsolve
from ccsolve.pyomo import Ccsolve

N_MODELS = int(os.environ.get("CCSOLVE_TEST_MODELS", 20))
OPTIONS = {"max_launches": 20, "threads": 1}
INF = math.inf


class Drawn:
    """A model, and beside it each disjunction as a list of ways. A way gives ranges for expressions' values."""

    def __init__(self, seed, for_a_file=False):
        self.rng = rng = np.random.default_rng(seed)
        self.for_a_file = for_a_file  # only what Pyomo itself can write
        self.m = m = pyo.ConcreteModel()
        self.n = n = int(rng.integers(4, 7))
        m.x = pyo.Var(range(n), bounds=(-3, 3))
        m.p = pyo.Param(range(3), initialize=dict(enumerate(rng.integers(-1, 3, 3).tolist())), mutable=True)
        m.centre = pyo.Param(range(n), initialize=dict(enumerate(rng.uniform(-3, 3, n).tolist())), mutable=True)
        m.number = pyo.Expression(range(2), rule=lambda _, k: k)
        m.cost = pyo.Objective(expr=sum((m.x[j] - m.centre[j]) ** 2 for j in range(n)))
        if not for_a_file and rng.random() < 0.5:
            m.x[int(rng.integers(n))].fix(int(rng.integers(2)))
        self.disjunctions = []
        for k in range(1 if for_a_file else rng.integers(1, 4)):
            m.add_component(f"rule{k}", self.ordered_set() if rng.random() < 0.35 else self.pair())

    def level(self):
        return self.m.p[int(self.rng.integers(3))] if self.rng.random() < 0.5 else int(self.rng.integers(-1, 2))

    def side(self):
        """Return an expression, and the same as a variable's index or None, a slope and an offset."""
        if not self.for_a_file and self.rng.random() < 0.3:
            constant = [*self.m.p.values(), *self.m.number.values(), 2 * self.m.p[0] + 1][self.rng.integers(6)]
            return constant, (None, 0, constant)
        j, slope, offset = int(self.rng.integers(self.n)), int(self.rng.choice([1, 1, -1, 2])), self.level()
        return slope * self.m.x[j] + offset, (j, slope, offset)

    def inequality(self):
        """Return an inequality, and its ranges when it is active and when it merely holds."""
        (expression, term), level = self.side(), self.level()
        if self.rng.random() < 0.6:
            return expression >= level, (term, level, level), (term, level, INF)
        return expression <= level, (term, level, level), (term, -INF, level)

    def pair(self):
        if not self.for_a_file and self.rng.random() < 0.4:
            (bounded, a), (free, b), lower = self.side(), self.side(), self.level()
            upper = lower + int(self.rng.integers(1, 3))
            sides = [pyo.inequality(lower, bounded, upper), free]
            ways = [[(a, lower, lower), (b, 0, INF)], [(a, lower, upper), (b, 0, 0)], [(a, upper, upper), (b, -INF, 0)]]
        else:
            sides, active, holds = zip(self.inequality(), self.inequality())
            ways = [[active[0], holds[1]], [holds[0], active[1]]]
        self.disjunctions.append(ways)
        return Complementarity(expr=complements(*sides[:: self.rng.choice([1, -1])]))

    def ordered_set(self):
        members, width = self.rng.permutation(self.n)[: self.rng.integers(3, 5)].tolist(), int(self.rng.integers(1, 3))
        zeros = [((j, 1, 0), 0, 0) for j in members]
        self.disjunctions.append([zeros[:k] + zeros[k + width :] for k in range(len(members) - width + 1)])
        listed = self.rng.permutation(len(members)).tolist()
        return pyo.SOSConstraint(rule=lambda m: ([m.x[members[k]] for k in listed], [k + 1 for k in listed]), sos=width)

    def boxes(self):
        for ways in itertools.product(*self.disjunctions):
            lower, upper = np.array([(v.value,) * 2 if v.fixed else v.bounds for v in self.m.x.values()], float).T
            is_possible = True
            for (j, slope, offset), *ends in itertools.chain(*ways):
                low, high = (pyo.value(end) - pyo.value(offset) for end in ends)
                if j is None:
                    is_possible &= low <= 0 <= high
                else:
                    low, high = sorted([low / slope, high / slope])
                    lower[j], upper[j] = max(lower[j], low), min(upper[j], high)
            if is_possible and (lower <= upper).all():
                yield lower, upper

    def optima(self):
        centre = np.array([own.value for own in self.m.centre.values()])
        return [centre.clip(*box) for box in self.boxes()], centre

    def point(self, values=None):
        return np.array([v.value if v.fixed or values is None else values[v.name] for v in self.m.x.values()], float)


def outcome_of(result):
    assert "Pyomo model's own" not in result.message
    if result.feasible:
        return "optimal" if result.status != "feasible" and result.optima[0].converged else "feasible"
    return "infeasible" if result.status == "infeasible" else "unsolved"


def by_solve(drawn, function=ccsolve.solve):
    result = function(drawn.m, **OPTIONS)
    return outcome_of(result), drawn.point(result.values)


def by_find_feasible(drawn):
    return by_solve(drawn, ccsolve.find_feasible)


def by_initialize(drawn):
    return outcome_of(ccsolve.initialize(drawn.m, "best", **OPTIONS)), drawn.point()


def by_the_new_interface(drawn):
    results = Ccsolve().solve(drawn.m, solver_options=OPTIONS, raise_exception_on_nonoptimal_result=False)
    return outcome_of(results.extra_info.result), drawn.point()


def by_the_legacy_interface(drawn, name="ccsolve"):
    code = pyo.SolverFactory(name).solve(drawn.m, options=OPTIONS).solver.id
    return {0: "optimal", 200: "infeasible", 403: "feasible", 473: "unsolved"}[code], drawn.point()


def by_a_sweep(drawn):
    """The answer is that of a second step, with other parameters."""
    sweep = ccsolve.Sweep(drawn.m, **OPTIONS)
    sweep.solve()
    drawn.m.p.store_values(dict(enumerate(drawn.rng.integers(-1, 3, 3).tolist())))
    return outcome_of(sweep.solve()), drawn.point()


def check(route, seeds, caplog, for_a_file=False):
    """No verdict may be untrue. A search may miss the best side, but only now and then."""
    caplog.set_level(logging.ERROR, "pyomo")
    untrue, missed = [], []
    for seed in seeds:
        drawn = Drawn(seed, for_a_file)
        outcome, x = route(drawn)
        optima, centre = drawn.optima()
        is_feasible = any(abs(x - x.clip(*box)).max() <= 3e-6 for box in drawn.boxes())
        is_optimal = any(abs(x - own).max() <= 1e-3 for own in optima)
        if outcome in ("infeasible", "unsolved"):
            (untrue if outcome == "infeasible" else missed).extend([seed] if optima else [])
        elif not is_feasible or (outcome == "optimal" and not is_optimal):
            untrue.append(seed)
        elif route is not by_find_feasible:
            best = min(((own - centre) ** 2).sum() for own in optima)
            missed += [seed] if outcome != "optimal" or ((x - centre) ** 2).sum() > best + 1e-4 else []
    print(f"{len(seeds)} models; untrue: {untrue}; missed: {missed}")
    assert untrue == [] and len(missed) <= 1 + 0.02 * len(seeds)


@pytest.mark.parametrize(
    "route", [by_solve, by_find_feasible, by_initialize, by_the_new_interface, by_the_legacy_interface, by_a_sweep]
)
def test_in_process(route, caplog):
    check(route, range(N_MODELS), caplog)


def test_the_executable(caplog):
    seeds = range(2 + N_MODELS // 100)
    check(lambda drawn: by_the_legacy_interface(drawn, "asl:ccsolve"), seeds, caplog, for_a_file=True)
