"""Feasible systems whose sparse factors fill in."""

import itertools

import numpy as np
from algebra import INF, Program, exp, total, variables


def random_rows(n, m, slack, seed=0):
    """Each row is bilinear in five random variables, and within `slack` above its value at a hidden point."""
    rng, x = np.random.default_rng(seed), variables(n)
    hidden, rows = rng.uniform(-1, 1, n), []
    for _ in range(m):
        columns, weights = rng.choice(n, 5, replace=False).tolist(), rng.normal(size=5)
        body = total([*(w * x[j] for w, j in zip(weights.tolist(), columns)), 0.2 * x[columns[0]] * x[columns[1]]])
        value = weights @ hidden[columns] + 0.2 * hidden[columns[:2]].prod()
        rows.append((-INF if slack else value, body, value + slack))
    return Program(n, rows, None, -1.5, 1.5)


def heated_cube(side, wind=0.0):
    """Diffusion with a source that grows with the temperature, and upwind convection. The rows are shuffled."""
    cells = dict(zip(itertools.product(range(side), repeat=3), variables(side**3)))
    rows = []
    for (i, j, k), u in cells.items():
        around = [(i - 1, j, k), (i + 1, j, k), (i, j - 1, k), (i, j + 1, k), (i, j, k - 1), (i, j, k + 1)]
        flows = [(u - cells.get(cell, 0)) * (1 + wind * (cell == around[0])) for cell in around]
        rows.append((0, total(flows) * (side + 1) ** 2 - 3 * exp(u), 0))
    return Program(side**3, [rows[i] for i in np.random.default_rng(0).permutation(len(rows))], None, 0, 8)
