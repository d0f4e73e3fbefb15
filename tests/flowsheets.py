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


ANTOINE = (20.7936, 2788.51, -52.36), (20.9065, 3096.52, -53.67)  # benzene and toluene: Pa and K
LATENT_HEATS = 31e3, 33e3  # J/mol


def k_value(component, temperature, pressure):
    a, b, c = ANTOINE[component]
    return pyo.exp(a - b / (temperature + c)) / pressure


def two_phase_state(s, pressure, flow):
    """A stream that may be liquid, vapour or both, with smoothed transitions. All flows start at `flow`, unbounded."""
    both = 0, 1
    s.flow, s.liquid, s.vapour = (pyo.Var(both, initialize=flow) for _ in range(3))
    s.x, s.y = (pyo.Var(both, bounds=(0, 1), initialize=0.5) for _ in range(2))
    s.T, s.bubble, s.dew, s.above, s.between = (pyo.Var(bounds=(200, 600), initialize=298.15) for _ in range(5))
    s.rows, total = pyo.ConstraintList(), sum(s.flow.values())
    for j in both:
        s.rows.add(s.flow[j] == s.liquid[j] + s.vapour[j])
        s.rows.add(s.x[j] * sum(s.liquid.values()) == s.liquid[j])
        s.rows.add(s.y[j] * sum(s.vapour.values()) == s.vapour[j])
        s.rows.add(s.y[j] == k_value(j, s.between, pressure) * s.x[j])
    s.rows.add(sum(s.flow[j] / total * k_value(j, s.bubble, pressure) for j in both) == 1)
    s.rows.add(sum(s.flow[j] / total / k_value(j, s.dew, pressure) for j in both) == 1)
    s.rows.add(2 * s.above == s.T + s.bubble + pyo.sqrt((s.T - s.bubble) ** 2 + 1e-4))
    s.rows.add(2 * s.between == s.above + s.dew - pyo.sqrt((s.above - s.dew) ** 2 + 1e-6))
    s.enthalpy = pyo.Expression(expr=140 * total * (s.T - 298.15) + sum(LATENT_HEATS[j] * s.vapour[j] for j in both))


def column_in_recycle(n_trays, feed, returned, flow_start):
    """A column of three or more equilibrium trays, between a partial condenser and a reboiler.

    Each inlet has its own state, as in a modular flowsheet. A share of the bottoms returns to the feed stage.
    """
    m, stages, pressure = pyo.ConcreteModel(), range(n_trays + 2), 101325.0
    last, middle = stages[-1], (n_trays + 2) // 2
    inlets = [(k - 1, k) for k in stages[1:]] + [(k + 1, k) for k in stages[:-1]] + [(last, middle)]
    m.stage = pyo.Block(stages, rule=lambda s, _: two_phase_state(s, pressure, flow_start))
    m.inlet = pyo.Block(inlets, rule=lambda s, *_: two_phase_state(s, pressure, flow_start))
    m.rows = pyo.ConstraintList()
    for source, target in inlets:
        stage, inlet = m.stage[source], m.inlet[source, target]
        phase, share = (stage.vapour, 1) if target == source - 1 else (stage.liquid, returned if source == last else 1)
        for j in 0, 1:
            m.rows.add(share * phase[j] - inlet.flow[j] == 0)
        m.rows.add(stage.T - inlet.T == 0)
    for k, stage in m.stage.items():
        entering = [m.inlet[pair] for pair in inlets if pair[1] == k]
        for j in 0, 1:
            m.rows.add(stage.flow[j] == sum(inlet.flow[j] for inlet in entering) + feed / 2 * (k == middle))
        if k in (0, last):  # the reflux and boil-up ratios
            m.rows.add(sum(stage.vapour.values()) == (1.3 if k else 0.5) * sum(stage.liquid.values()))
        else:
            m.rows.add(stage.enthalpy == sum(inlet.enthalpy for inlet in entering) + 2e4 * feed * (k == middle))
    return m
