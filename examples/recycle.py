"""A reactor, a flash and a recycle, in mol/s, K and Pa. The reaction is A -> B, and I is an inert gas."""

import pyomo.environ as pyo
from pyomo.network import Arc, Port

SPECIES = "A", "B", "I"
GAIN = {"A": -1, "B": 1, "I": 0}
BOILING_POINT = {"A": 310, "B": 400, "I": 200}  # at 101325 Pa
HEAT_CAPACITY, HEAT_OF_REACTION = 120, -25e3  # J/mol/K and J/mol


def add_stream(unit: pyo.Block, name: str) -> pyo.Block:
    """With a library's defaults, which know nothing of this plant."""
    stream = pyo.Block()
    unit.add_component(name, stream)
    stream.flow = pyo.Var(bounds=(0, None), initialize=1)
    stream.x = pyo.Var(SPECIES, bounds=(0, 1), initialize=1 / 3)
    stream.T = pyo.Var(initialize=298.15)
    stream.port = Port(initialize={"flow": stream.flow, "x": stream.x, "T": stream.T})
    return stream


def mixer(u: pyo.Block) -> None:
    a, b, out = (add_stream(u, name) for name in ("feed", "recycle", "out"))
    u.total = pyo.Constraint(expr=out.flow == a.flow + b.flow)
    u.mass = pyo.Constraint(SPECIES, rule=lambda _, s: out.flow * out.x[s] == a.flow * a.x[s] + b.flow * b.x[s])
    u.energy = pyo.Constraint(expr=out.flow * out.T == a.flow * a.T + b.flow * b.T)


def reactor(u: pyo.Block) -> None:
    a, out = add_stream(u, "inlet"), add_stream(u, "out")
    u.volume, u.rate, u.duty = pyo.Var(initialize=1), pyo.Var(), pyo.Var()
    u.kinetics = pyo.Constraint(expr=u.rate == 2e12 * pyo.exp(-8500 / out.T) * out.x["A"] * u.volume)
    u.cooling = pyo.Constraint(expr=u.duty == 4e4 * (340 - out.T))
    u.total = pyo.Constraint(expr=out.flow == a.flow)
    u.mass = pyo.Constraint(SPECIES, rule=lambda _, s: out.flow * out.x[s] == a.flow * a.x[s] + GAIN[s] * u.rate)
    u.energy = pyo.Constraint(expr=a.flow * HEAT_CAPACITY * (out.T - a.T) == u.duty - HEAT_OF_REACTION * u.rate)


def flash(u: pyo.Block) -> None:
    a, gas, liquid = (add_stream(u, name) for name in ("inlet", "gas", "liquid"))
    u.P, u.p_sat = pyo.Var(initialize=101325), pyo.Var(SPECIES, initialize=101325)
    u.vapour_pressure = pyo.Constraint(
        SPECIES, rule=lambda _, s: pyo.log(u.p_sat[s] / 101325) == 10.6 * (1 - BOILING_POINT[s] / gas.T)
    )
    u.raoult = pyo.Constraint(SPECIES, rule=lambda _, s: gas.x[s] * u.P == liquid.x[s] * u.p_sat[s])
    u.mass = pyo.Constraint(
        SPECIES, rule=lambda _, s: a.flow * a.x[s] == gas.flow * gas.x[s] + liquid.flow * liquid.x[s]
    )
    u.sums = pyo.Constraint([0, 1], rule=lambda _, k: sum((gas, liquid)[k].x[s] for s in SPECIES) == 1)
    u.isothermal = pyo.Constraint(expr=liquid.T == gas.T)


def splitter(u: pyo.Block) -> None:
    a, out = add_stream(u, "inlet"), add_stream(u, "out")
    u.purged = pyo.Var(bounds=(0, 1), initialize=0.5)
    u.total = pyo.Constraint(expr=out.flow == (1 - u.purged) * a.flow)
    u.same_x = pyo.Constraint(SPECIES, rule=lambda _, s: out.x[s] == a.x[s])
    u.same_T = pyo.Constraint(expr=out.T == a.T)


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    for unit in mixer, reactor, flash, splitter:
        m.add_component(unit.__name__, pyo.Block(rule=unit))
    m.mixed = Arc(source=m.mixer.out.port, destination=m.reactor.inlet.port)
    m.reacted = Arc(source=m.reactor.out.port, destination=m.flash.inlet.port)
    m.overhead = Arc(source=m.flash.gas.port, destination=m.splitter.inlet.port)
    m.recycled = Arc(source=m.splitter.out.port, destination=m.mixer.recycle.port)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    feed = m.mixer.feed
    for variable, value in [
        (feed.flow, 100), (feed.T, 300), (feed.x["A"], 0.97), (feed.x["B"], 0), (feed.x["I"], 0.03),
        (m.reactor.volume, 0.5), (m.flash.gas.T, 400), (m.flash.P, 5e5), (m.splitter.purged, 0.1),
    ]:  # fmt: skip
        variable.fix(value)
    return m
