"""Models written from their formulas, for the tests and the benchmarks."""

import math

import numpy as np
from algebra import BINARY, IF, INF, LISTED, PIECEWISE, UNARY, Expr, Program, cos, exp, sin, total, variables

HS071_OPTIMUM, HS071_DUALS = 17.0140173, [0.5522937, -0.1614686]


def hs071(**changes):
    """Hock and Schittkowski's problem 71."""
    a, b, c, d = x = variables(4)
    rows = [(25, a * b * c * d, INF), (40, total(v**2 for v in x), 40)]
    return Program(4, rows, a * d * (a + b + c) + c, **{"lower": 1, "upper": 5} | changes)


def overdetermined():
    """Five equations that hold at (1, 2, 3)."""
    x, y, z = variables(3)
    return Program(
        3, [(b, e, b) for e, b in ((x + y + z, 6), (x * y * z, 6), (x**2 + y**2, 5), (z - x * y, 1), (y * z + x, 7))]
    )


def worked_example():
    """Of Smith, Chinneck and Aitken."""
    x, y = variables(2)
    return Program(2, [(4.32, x + y, 4.32), (0, x**2 - x * y + y**2 + 4 * x - 2 * y - 6, 0)])


def camelback():
    x, y = variables(2)
    return Program(2, [], 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4, -10, 10)


def lenses(count=3):
    """cos x <= y <= sin x: a separate region from pi/4 to 5 pi/4 in each period."""
    x, y = variables(2)
    rows = [(-INF, y - sin(x), 0), (0, y - cos(x), INF)]
    return Program(2, rows, 0.1 * x + y, [0, -2], [2 * math.pi * count - 2, 2])


def rastrigin(n):
    """On the sphere of radius 3, so that it has many optima and a constraint."""
    x = variables(n)
    cost = total((v - 0.1 * j) ** 2 - 3 * cos(2 * math.pi * v) for j, v in enumerate(x))
    return Program(n, [(9, total(v**2 for v in x), 9)], cost, -5, 5)


def coupled_cubics(n):
    """3^n roots, one near each point whose coordinates are -1, 0 or 1."""
    x = variables(n)
    return Program(n, [(0, x[j] ** 3 - x[j] + 0.05 * x[j - 1], 0) for j in range(n)], lower=-1.5, upper=1.5)


def process_selection():
    """Kocis and Grossmann's small nonconvex synthesis problem; its optimum is 7.66718."""
    x1, x2, y1, y2, y3 = variables(5)
    rows = [
        (1.25, x1**2 + y1, 1.25),
        (3, x2**1.5 + 1.5 * y2, 3),
        (-INF, x1 + y1, 1.6),
        (-INF, 1.333 * x2 + y2, 3),
        (-INF, y3 - y1 - y2, 0),
    ]
    return Program(5, rows, 2 * x1 + 3 * x2 + 1.5 * y1 + 2 * y2 - 0.5 * y3, 0, [10, 10, 1, 1, 1], n_integers=3)


def orthrgds_data(size):
    angle = 2 * math.pi * np.arange(size) / size
    radius = (1 + 1.7**2 + np.cos(angle)) * (1 + 0.2 * np.cos(237.1531 * angle))
    return radius * np.cos(angle), radius * np.sin(angle)


def orthrgds(size):
    """Orthogonal regression on a cardioid. The variables are all x, all y, then z."""
    v = variables(2 * size + 3)
    x, y, (z1, z2, z3) = v[:size], v[size:-3], v[-3:]
    squares = [(a - z1) ** 2 + (b - z2) ** 2 for a, b in zip(x, y)]
    cost = total((a - float(d)) ** 2 for a, d in zip(x + y, np.concatenate(orthrgds_data(size))))
    return Program(len(v), [(0, s**2 - s * (1 + z3**2) ** 2, 0) for s in squares], cost)


def dtoc6(size):
    """Discrete-time optimal control. The variables are all x, then all y."""
    v = variables(2 * size + 1)
    x, y = v[:size], v[size:]
    rows = [(0, y[i] - y[i + 1] + exp(x[i]), 0) for i in range(size)]
    cost = 0.5 * total(term for a, b in zip(x, y) for term in ((b + exp(a)) ** 2, a**2))
    free = np.where(np.arange(len(v)) == size, 0, INF)
    return Program(len(v), rows, cost, -free, free)


def bratu(side, strength=5.0):
    """-Laplace(u) = strength * exp(u) on the unit square, each row scaled so that 1e-6 is a demanding tolerance."""
    u = variables(side * side)
    rows = []
    for i in range(side):
        for j in range(side):
            near = [
                u[a * side + b]
                for a, b in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1))
                if 0 <= a < side and 0 <= b < side
            ]
            rows.append((0, (side + 1) ** 2 * (4 * u[i * side + j] - total(near)) - strength * exp(u[i * side + j]), 0))
    return Program(len(u), rows)


def plant_data(n_sites):
    rng = np.random.default_rng(n_sites)
    return rng.uniform(1, 3, n_sites), rng.uniform(0.5, 3, n_sites)


def plants(n_sites, most_open=None):
    """Each site makes its demand, which needs the site open, or buys it at a rising price. Few may be open."""
    v = variables(3 * n_sites)
    made, bought, is_open = v[:n_sites], v[n_sites : 2 * n_sites], v[2 * n_sites :]
    demand, setup = (data.tolist() for data in plant_data(n_sites))
    rows = [
        row
        for k in range(n_sites)
        for row in ((demand[k], made[k] + bought[k], demand[k]), (-INF, made[k] - 4 * is_open[k], 0))
    ]
    rows += [] if most_open is None else [(-INF, total(is_open), most_open)]
    cost = total(setup[k] * is_open[k] + 0.25 * made[k] ** 2 + bought[k] ** 2 for k in range(n_sites))
    return Program(len(v), rows, cost, 0, [4] * (2 * n_sites) + [1] * n_sites, n_integers=n_sites)


def plants_optimum(n_sites, most_open=None):
    """In closed form: an open site makes four fifths of its demand."""
    demand, setup = plant_data(n_sites)
    return (demand**2).sum() - np.sort((0.8 * demand**2 - setup).clip(0))[::-1][:most_open].sum()


OPERATORS = [*UNARY, *BINARY, *LISTED, IF, PIECEWISE]


def random_expression(rng, leaves, depth, code=None):
    """With `code` at the top. Operands are squeezed into their operator's domain."""
    if not depth:
        return leaves[rng.integers(len(leaves))] * float(rng.uniform(0.5, 1.5))
    code = int(rng.choice([*OPERATORS, *[0, 2, 3, 5, 54] * 6])) if code is None else code
    a, b, c = (random_expression(rng, leaves, int(rng.integers(depth))) for _ in range(3))
    if code in (38, 47, 51, 53, 40, 44, 45):
        return Expr(code, 0.8 * sin(a))
    if code in UNARY:
        return Expr(code, 1.2 + a * a if code in (39, 42, 43, 52) else Expr(22, a, b) if code == 34 else a)
    if code in (5, 80):
        exponent = [2, 3, 7, -1, -2, 0.5, 1.5, -2.5, 0.37, 1.5 + sin(b)][rng.integers(10)]
        return Expr(code, (1.3 + 0.4 * sin(a)) * (-1 if code == 80 else 1), exponent)
    if code in (3, 4, 55, 56, 57, 58):
        return Expr(code, a, 1.1 + cos(b) ** 2 if code < 56 else 2)
    if code in (20, 21, 73, 59, 70, 71):
        return Expr(code, Expr(23, a, c), Expr(29, b, c))
    if code == 54:
        return total(
            random_expression(rng, leaves, int(rng.integers(min(depth, 2)))) for _ in range(rng.choice([3, 16]))
        )
    if code == IF:
        return Expr(code, Expr(22, a, 0.1), b, c)
    if code == PIECEWISE:
        return Expr(code, -1, -0.4, 0.5, 0.3, 2, leaves[rng.integers(len(leaves))])
    return Expr(code, a, b, c) if code in LISTED else Expr(code, a, b)


def random_problem(rng, n=5, m=6, code=None, n_defined=3):
    leaves, defined = variables(n), []
    for k in range(n_defined):
        defined.append(sin(random_expression(rng, leaves, 2)) + leaves[rng.integers(len(leaves))])
        leaves.append(Expr("v", n + k))
    *rows, cost = (random_expression(rng, leaves, 3, code) * (1.5 + sin(leaves[i % n])) for i in range(m + 1))
    sides = [(0.3, 0.3), (-INF, -0.2), (0.4, INF), (-0.1, 0.1)]
    return Program(
        n, [(sides[i % 4][0], row, sides[i % 4][1]) for i, row in enumerate(rows)], cost, -3, 3, defined=defined
    )


def power_network(side):
    """AC optimal power flow on a square mesh: a load at each bus, and a generator at every fifth."""
    buses, rng = range(side * side), np.random.default_rng(side)
    sites = buses[::5]
    v = variables(2 * len(buses) + 2 * len(sites))
    size, angle, made = v[: len(buses)], v[len(buses) : 2 * len(buses)], v[2 * len(buses) :]
    active, reactive = ([[] for _ in buses] for _ in range(2))
    for i, j in [(i, i + 1) for i in buses if (i + 1) % side] + [(i, i + side) for i in buses[:-side]]:
        g, b = float(rng.uniform(1, 3)), float(rng.uniform(8, 20))
        for near, far in (i, j), (j, i):
            both, lead = size[near] * size[far], angle[near] - angle[far]
            active[near].append(g * size[near] ** 2 - both * (g * cos(lead) - b * sin(lead)))
            reactive[near].append(b * size[near] ** 2 - both * (b * cos(lead) + g * sin(lead)))
    for k, i in enumerate(sites):
        active[i].append(-made[2 * k])
        reactive[i].append(-made[2 * k + 1])
    loads = (-rng.uniform(0.1, 0.4, len(buses))).tolist()
    rows = [(0, angle[0], 0), *((load, total(flows), load) for load, flows in zip(loads, active))]
    rows += [(load / 4, total(flows), load / 4) for load, flows in zip(loads, reactive)]
    cost = total(float(rng.uniform(5, 30)) * p + p**2 for p in made[::2])
    lower = [0.94] * len(buses) + [-INF] * len(buses) + [0, -2] * len(sites)
    upper = [1.06] * len(buses) + [INF] * len(buses) + [3, 2] * len(sites)
    return Program(len(v), rows, cost, lower, upper, x0=[1] * len(buses) + [0] * (len(v) - len(buses)))


def feeder(n_buses, every):
    """Load flow on a nearly straight feeder from a flat start. Every so often a transformer turns the phase."""
    rng = np.random.default_rng(0)
    x = variables(2 * n_buses)
    voltage, angle = [1.0, *x[:n_buses]], [0.0, *x[n_buses:]]
    active, reactive = [[] for _ in voltage], [[] for _ in voltage]
    for bus in range(1, n_buses + 1):
        parent = int(rng.integers(max(0, bus - 3), bus))
        across = angle[parent] - angle[bus] - 5 * np.pi / 6 * (bus % every == 1)
        for i, j, turn in (parent, bus, across), (bus, parent, -across):
            own, mutual = voltage[i] ** 2, voltage[i] * voltage[j]
            active[i].append(20 * own - mutual * (20 * cos(turn) - 200 * sin(turn)))
            reactive[i].append(200 * own - mutual * (20 * sin(turn) + 200 * cos(turn)))
    loads = [(-0.5 / n_buses, flows) for flows in active[1:]] + [(-0.1 / n_buses, flows) for flows in reactive[1:]]
    rows = [(load, total(flows), load) for load, flows in loads]
    return Program(2 * n_buses, rows, None, [0] * n_buses + [-INF] * n_buses, x0=[1] * n_buses + [0] * n_buses)


def haverly():
    """Haverly's (1978) first pooling problem, with the pool's sulphur content as a variable. Its optimum is -400."""
    a, b, c_x, c_y, to_x, to_y, sulphur = variables(7)
    rows = [
        (0, a + b - to_x - to_y, 0),
        (0, 3 * a + b - sulphur * to_x - sulphur * to_y, 0),
        (-INF, sulphur * to_x + 2 * c_x - 2.5 * (to_x + c_x), 0),
        (-INF, sulphur * to_y + 2 * c_y - 1.5 * (to_y + c_y), 0),
        (-INF, to_x + c_x, 100),
        (-INF, to_y + c_y, 200),
    ]
    cost = 6 * a + 16 * b + 10 * (c_x + c_y) - 9 * (to_x + c_x) - 15 * (to_y + c_y)
    return Program(7, rows, cost, [0, 0, 0, 0, 0, 0, 1], [300, 300, 100, 200, 100, 200, 3])


def circles_in_a_row(radii):
    """The shortest strip on whose floor the circles stand. The variables are their centres, then its length."""
    *x, length = variables(len(radii) + 1)
    rows = [(4 * radii[i] * radii[j], (x[i] - x[j]) ** 2, INF) for i in range(len(x)) for j in range(i)]
    rows += [(radius, length - centre, INF) for radius, centre in zip(radii, x)]
    return Program(len(x) + 1, rows, length, [*radii, 0], 2 * sum(radii))


def quadratic_assignment(flows, distances):
    """With its cost as a variable, the first, that a row bounds from below."""
    size = len(flows)
    cost, *flat = variables(1 + size * size)
    x = [flat[i * size : (i + 1) * size] for i in range(size)]
    rows = [(1, total(line), 1) for line in (*x, *zip(*x))]
    pairs = [(i, j) for i in range(size) for j in range(size) if i != j]
    paid = total(float(flows[i, j] * distances[k, q]) * x[i][k] * x[j][q] for i, j in pairs for k, q in pairs)
    upper = [INF] + [1] * len(flat)
    return Program(len(upper), [*rows, (0, cost - paid, INF)], cost, 0, upper, n_integers=len(flat))
