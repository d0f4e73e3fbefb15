"""Times tracing against the number of operations, and traced models against the same ones from .nl files.

python bench/tracing.py
"""

import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pyomo.environ as pyo

import ccsolve


def chain_by_arrays(x: Any) -> Any:
    return x[:-1] * np.sin(x[1:]) + np.exp(-x[:-1]) * x[1:]


def chain_by_loops(x: Any) -> Any:
    out = np.zeros(len(x) - 1)
    for k in range(len(out)):
        out[k] = x[k] * math.sin(x[k + 1]) + math.exp(-x[k]) * x[k + 1]
    return out


def pendulum(library: ModuleType, z: Any) -> tuple[Any, list[Any]]:
    """Swing up with the least effort, by trapezoidal collocation."""
    angle, spin, torque = z[0::3], z[1::3], z[2::3]
    h = 4 / len(angle)
    push = [u - library.sin(a) for a, u in zip(angle, torque)]
    rows = [angle[0], spin[0], angle[-1] - math.pi, spin[-1]]
    for k in range(len(angle) - 1):
        rows.append(angle[k + 1] - angle[k] - h / 2 * (spin[k] + spin[k + 1]))
        rows.append(spin[k + 1] - spin[k] - h / 2 * (push[k] + push[k + 1]))
    return h * sum(u**2 for u in torque), rows


def electrons(library: ModuleType, z: Any) -> tuple[Any, list[Any]]:
    """Thomson's problem."""
    points = [z[k : k + 3] for k in range(0, len(z), 3)]
    squares = [sum((a - b) ** 2 for a, b in zip(p, q)) for k, p in enumerate(points) for q in points[:k]]
    return sum(1 / library.sqrt(square) for square in squares), [sum(a**2 for a in p) - 1 for p in points]


def seconds(run: Callable[..., object], *args: Any, **keywords: Any) -> float:
    """The least processor time of three runs."""
    times = []
    for _ in range(3):
        begun = time.process_time()
        run(*args, **keywords)
        times.append(time.process_time() - begun)
    return min(times)


def beside_a_file(formulas: Any, n: int) -> None:
    start = np.random.default_rng(0).uniform(-1, 1, n)
    model = pyo.ConcreteModel()
    model.z = pyo.Var(range(n), initialize=dict(enumerate(start)))
    cost, rows = formulas(pyo, list(model.z.values()))
    model.cost = pyo.Objective(expr=cost)
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i] == 0)
    equations = {"type": "eq", "fun": lambda z: formulas(math, z)[1]}
    with tempfile.TemporaryDirectory() as folder:
        model.write(path := str(Path(folder, "model.nl")))
        for launches in 1, 20:
            budget: dict[str, Any] = {"threads": 1, "max_launches": launches}
            read = seconds(ccsolve.solve, path, **budget)
            traced = seconds(ccsolve.minimize, lambda z: formulas(math, z)[0], start, constraints=equations, **budget)
            print(f"{formulas.__name__} {n}, {launches} launches: file {read:.4f} s, traced {traced:.4f} s")


if __name__ == "__main__":
    for function in chain_by_arrays, chain_by_loops:
        for n_operations in 10_000, 100_000, 1_000_000:
            rows = {"type": "eq", "fun": function}
            taken = seconds(ccsolve.from_functions, x0=np.ones(n_operations // 6), constraints=rows)
            print(f"{function.__name__}, {n_operations} operations: {1e6 * taken / n_operations:.2f} us each")
    beside_a_file(pendulum, 300)
    beside_a_file(pendulum, 3000)
    beside_a_file(electrons, 90)
