"""Flowsheets from formulas, in SI units, with faults planted in them."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

HEAT_CAPACITY = 75.0  # J/(mol K)


def train(n_stages, nonlinear, seed=0):
    """Stages of a heater, a reactor and a splitter that returns a share to the stage's inlet; 7 unknowns a stage.

    It is fully specified and not initialised. The linear one has heat capacities and conversions that are constant.
    """
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    stages, ends = range(1, n_stages + 1), range(n_stages + 1)
    m.flow = pyo.Var(ends, bounds=(0, None), initialize=1)  # of the reactant, mol/s
    m.temperature = pyo.Var(ends, bounds=(250, 700), initialize=300)
    m.pressure = pyo.Var(ends, bounds=(1e4, 1e8), initialize=1e5)
    m.duty = pyo.Var(stages, initialize=0)  # W
    m.mixed, m.reacted, m.recycle = (pyo.Var(stages, bounds=(0, None), initialize=1) for _ in range(3))
    m.conversion = pyo.Var(stages, bounds=(0, 1), initialize=0.5)
    m.flow[0].fix(100.0), m.temperature[0].fix(320.0), m.pressure[0].fix(5e6)
    for k in stages:
        m.duty[k].fix(float(rng.uniform(0.5, 1.5)) * 3e5 / n_stages)
    share, rate = rng.uniform(0.1, 0.4, n_stages + 1).tolist(), 0.5 / n_stages

    def heat(m, k):
        flow = 50 + m.flow[k - 1] / 2 if nonlinear else 100
        return flow * HEAT_CAPACITY * (m.temperature[k] - m.temperature[k - 1]) == m.duty[k]

    def kinetics(m, k):
        if nonlinear:
            return m.conversion[k] == rate * (1 - m.conversion[k]) * pyo.exp(2000 * (1 / 340 - 1 / m.temperature[k]))
        return m.conversion[k] == rate * m.temperature[k] / 340

    def reaction(m, k):
        return m.reacted[k] == (m.conversion[k] * m.mixed[k] if nonlinear else 100 * m.conversion[k])

    def friction(m, k):
        loss = m.mixed[k] ** 2 / 100 if nonlinear else m.mixed[k]
        return m.pressure[k] == m.pressure[k - 1] - 1e4 / n_stages * loss

    m.mixer = pyo.Constraint(stages, rule=lambda m, k: m.mixed[k] == m.flow[k - 1] + m.recycle[k])
    m.splitter = pyo.Constraint(stages, rule=lambda m, k: m.recycle[k] == share[k] * (m.mixed[k] - m.reacted[k]))
    m.outlet = pyo.Constraint(stages, rule=lambda m, k: m.flow[k] == m.mixed[k] - m.reacted[k] - m.recycle[k])
    for rule in heat, kinetics, reaction, friction:
        m.add_component(rule.__name__, pyo.Constraint(stages, rule=rule))
    return m


@dataclass
class Planted:
    model: object
    cause: set  # of names


def fixed_too_many(m, k):
    m.temperature[k].fix(450.0)
    return {m.temperature[k].name}


def fixed_too_few(m, k):
    m.duty[k].unfix()
    return {m.duty[k].name}


def out_of_reach(m, k):
    """The duty is to give a temperature, but is too limited."""
    m.duty[k].unfix()
    m.duty[k].setub(1e5)
    m.temperature[k].fix(600.0)
    return {m.duty[k].name, m.temperature[k].name}


def rows_in_conflict(m, k):
    """Either could be met by the duty."""
    m.duty[k].unfix()
    m.cost = pyo.Objective(expr=m.duty[k])
    m.hot_enough = pyo.Constraint(expr=m.temperature[k] - m.temperature[k - 1] >= 30)
    m.utility = pyo.Constraint(expr=m.duty[k] / 0.8 <= 1e5)
    return {"hot_enough", "utility"}


FAULTS = fixed_too_many, fixed_too_few, out_of_reach, rows_in_conflict


def planted(fault, n_stages, nonlinear, seed):
    model = train(n_stages, nonlinear, seed)
    return Planted(model, fault(model, int(np.random.default_rng(seed).integers(n_stages // 2, n_stages)) + 1))
