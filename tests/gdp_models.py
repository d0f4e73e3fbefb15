"""Pyomo.GDP models, written from formulas."""

import itertools

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction


def job_shop(n_jobs, n_machines, horizon, seed=0):
    """Each job visits the machines in an order of its own, and a machine takes one job at a time."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    times = rng.integers(1, 20, (n_jobs, n_machines)).tolist()
    m.start = pyo.Var(range(n_jobs), range(n_machines), bounds=(0, horizon))
    m.end = pyo.Var(bounds=(0, horizon))
    m.order = pyo.ConstraintList()
    for j in range(n_jobs):
        route = rng.permutation(n_machines).tolist()
        for k, later in zip(route, [*(m.start[j, k] for k in route[1:]), m.end]):
            m.order.add(m.start[j, k] + times[j][k] <= later)
    m.turns = Disjunction(
        list(itertools.combinations(range(n_jobs), 2)),
        range(n_machines),
        rule=lambda m, i, j, k: [[m.start[a, k] + times[a][k] <= m.start[b, k]] for a, b in ((i, j), (j, i))],
    )
    m.cost = pyo.Objective(expr=m.end)
    return m


def strip(sizes, width, longest):
    """Rectangles, each a length and a height, in the shortest strip."""
    m, items = pyo.ConcreteModel(), range(len(sizes))
    m.corner = pyo.Var(items, range(2), bounds=lambda _, i, axis: (0, width - sizes[i][1] if axis else longest))
    m.length = pyo.Var(bounds=(0, longest))
    m.inside = pyo.Constraint(items, rule=lambda m, i: m.corner[i, 0] + sizes[i][0] <= m.length)

    def apart(m, i, j):
        return [[m.corner[a, k] + sizes[a][k] <= m.corner[b, k]] for k in range(2) for a, b in ((i, j), (j, i))]

    m.apart = Disjunction(list(itertools.combinations(items, 2)), rule=apart)
    m.cost = pyo.Objective(expr=m.length)
    return m


def reactors(most=40, demand=7):
    """A reactor that is built turns its feed into yield * log(feed), and costs a charge and feed ** 0.6."""
    m, units = pyo.ConcreteModel(), range(3)
    m.demand = pyo.Param(initialize=demand, mutable=True)
    m.feed = pyo.Var(units, bounds=(0, most))
    m.product = pyo.Var(units, bounds=(0, most))
    m.price = pyo.Var(units, bounds=(0, most))
    m.built = Disjunct(units)
    m.idle = Disjunct(units)
    for k, (gain, charge) in enumerate([(2, 1), (4, 6), (3, 2)]):
        m.built[k].converts = pyo.Constraint(expr=m.product[k] == gain * pyo.log(m.feed[k]))
        m.built[k].costs = pyo.Constraint(expr=m.price[k] >= charge + m.feed[k] ** 0.6)
        m.idle[k].empty = pyo.Constraint(expr=m.feed[k] + m.product[k] == 0)
    m.choice = Disjunction(units, rule=lambda m, k: [m.built[k], m.idle[k]])
    m.enough = pyo.Constraint(expr=sum(m.product.values()) >= m.demand)
    m.cost = pyo.Objective(expr=sum(m.price.values()))
    return m


def eight_processes(most=None):
    """The superstructure of Duran and Grossmann (1986). Its optimum is 68.0097, with units 2, 4, 6 and 8."""
    m = pyo.ConcreteModel()
    limits = {3: 2, 5: 2, 9: 2, 10: 1, 14: 1, 17: 2, 19: 2, 21: 2, 25: 3}
    x = m.flow = pyo.Var(range(2, 26), bounds=lambda _, j: (0, limits.get(j, most)))
    units = {
        1: ([pyo.exp(x[3]) - 1 == x[2]], [2, 3]),
        2: ([pyo.exp(x[5] / 1.2) - 1 == x[4]], [4, 5]),
        3: ([1.5 * x[9] + x[10] == x[8]], [9]),
        4: ([1.25 * (x[12] + x[14]) == x[13]], [12, 13, 14]),
        5: ([x[15] == 2 * x[16]], [15, 16]),
        6: ([pyo.exp(x[20] / 1.5) - 1 == x[19]], [19, 20]),
        7: ([pyo.exp(x[22]) - 1 == x[21]], [21, 22]),
        8: ([pyo.exp(x[18]) - 1 == x[10] + x[17]], [10, 17, 18]),
    }
    m.unit = Disjunction(
        list(units), rule=lambda _, k: [units[k][0], [x[j] == 0 for j in units[k][1]] + [x[10] == x[8]] * (k == 3)]
    )
    balances = [x[13] == x[19] + x[21], x[17] == x[9] + x[16] + x[25], x[11] == x[12] + x[15]]
    balances += [x[3] + x[5] == x[6] + x[11], x[6] == x[7] + x[8], x[23] == x[20] + x[22], x[23] == x[14] + x[24]]
    specifications = [x[10] <= 0.8 * x[17], x[10] >= 0.4 * x[17], x[12] <= 5 * x[14], x[12] >= 2 * x[14]]
    m.rows = pyo.ConstraintList(rule=balances + specifications)
    y = {k: m.unit[k].disjuncts[0].indicator_var for k in units}
    rules = [y[1].xor(y[2]), pyo.atmost(1, y[4], y[5]), y[4].equivalent_to(y[6] | y[7]), ~(y[6] & y[7])]
    m.rules = pyo.LogicalConstraintList(rule=[*rules, y[3].implies(y[8])])
    prices = {2: 1, 3: -10, 4: 1, 5: -15, 9: -40, 10: 15, 14: 15, 17: 80, 18: -65, 19: 25, 20: -60, 21: 35, 22: -80}
    charges = sum(c * y[k].get_associated_binary() for k, c in zip(units, [5, 8, 6, 10, 6, 7, 4, 5]))
    m.cost = pyo.Objective(expr=122 + charges + sum(p * x[j] for j, p in prices.items()) - 35 * x[25])
    return m
