"""Load flow behind transformers that turn the phase, against a fixed-point iteration in complex arithmetic."""

import numpy as np
import pytest
from algebra import INF, Program, cos, sin, total, variables

import ccsolve
from cc_core.structure.angles import periods_of


def network(n_buses, degrees, n_loops, seed):
    """Return the branches: their ends, admittances and phase shifts. Cables differ in size and in resistance."""
    rng, phases, ends = np.random.default_rng(seed), [0.0], []
    for bus in range(1, n_buses + 1):
        ends.append((int(rng.integers(max(0, bus - 3), bus)), bus))
        phases.append(phases[ends[-1][0]] + np.radians(degrees) * (bus % 7 == 1))
    ends += [(bus - 5, bus) for bus in rng.integers(5, n_buses, n_loops).tolist()]
    sizes, resistances = 10 ** rng.uniform(0, 2, len(ends)), rng.uniform(20, 200, len(ends))
    shifts = [phases[j] - phases[i] for i, j in ends]
    admittances = sizes * (np.where(shifts, 20, resistances) - 200j)
    return [(i, j, y, shift) for (i, j), y, shift in zip(ends, admittances, shifts, strict=True)]


def load_flow(branches, n_buses, load, shifts_in_operands):
    x = variables(2 * n_buses)
    voltage, angle = [1.0, *x[:n_buses]], [0.0, *x[n_buses:]]
    active, reactive = [[] for _ in voltage], [[] for _ in voltage]
    for first, second, y, shift in branches:
        for i, j, turn in (first, second, -shift), (second, first, shift):
            across = angle[i] - angle[j] + turn if shifts_in_operands else angle[i] - angle[j]
            mutual = y if shifts_in_operands else y * np.exp(-1j * turn)
            g, b, own, both = float(mutual.real), float(mutual.imag), voltage[i] ** 2, voltage[i] * voltage[j]
            active[i].append(float(y.real) * own - both * (g * cos(across) + b * sin(across)))
            reactive[i].append(float(-y.imag) * own - both * (g * sin(across) - b * cos(across)))
    rows = [(-load.real, total(flows), -load.real) for flows in active[1:]]
    rows += [(-load.imag, total(flows), -load.imag) for flows in reactive[1:]]
    return Program(2 * n_buses, rows, None, [0] * n_buses + [-INF] * n_buses, x0=[1] * n_buses + [0] * n_buses)


def operating_point(branches, n_buses, load):
    matrix = np.zeros((n_buses + 1, n_buses + 1), complex)
    for i, j, y, shift in branches:
        matrix[[i, j], [i, j]] += y
        matrix[[i, j], [j, i]] -= y * np.exp([1j * shift, -1j * shift])
    impedances, currents = np.linalg.inv(matrix[1:, 1:]), 0.0
    for _ in range(30):
        voltages = impedances @ (currents - matrix[1:, 0])
        currents = -np.conj(load / voltages)
    return voltages


@pytest.mark.parametrize("shifts_in_operands", [True, False])
@pytest.mark.parametrize(("degrees", "n_loops"), [(150, 0), (150, 8), (180, 0), (-30, 3), (0, 0)])
def test_the_first_launch_finds_the_operating_point(degrees, n_loops, shifts_in_operands):
    n_buses, load = 80, 0.006 + 0.001j
    branches = network(n_buses, degrees, n_loops, seed=n_loops)
    result = ccsolve.find_feasible(load_flow(branches, n_buses, load, shifts_in_operands).load(), max_launches=1)
    voltages, angles = result.x[:n_buses], result.x[n_buses:]
    assert voltages * np.exp(1j * angles) == pytest.approx(operating_point(branches, n_buses, load), abs=1e-7)
    assert abs(angles).max() <= np.pi


def test_a_period_must_suit_every_use():
    a, in_degrees, halved, mixed, bare, _unused = variables(6)
    rows = [sin(a - in_degrees * (np.pi / 180)), cos(halved / 2) * sin(halved + a), sin(mixed) + sin(1.5 * mixed)]
    rows.append(bare * cos(bare))
    periods = periods_of(Program(6, [(0, row, 0) for row in rows]).compile().functions)
    assert periods == pytest.approx([2 * np.pi, 360, 4 * np.pi, INF, INF, INF])


def test_an_angle_is_reported_near_its_start_and_within_its_bounds():
    a, b = variables(2)
    rows = [(0.5, sin(a), 0.5), (0.5, sin(b), 0.5)]  # Newton's first step is many turns long
    x = ccsolve.find_feasible(Program(2, rows, None, [-INF, 1.57], x0=[1.57, 1.571]).load(), max_launches=1).x
    assert np.sin(x) == pytest.approx(0.5)
    assert abs(x[0] - 1.57) <= np.pi and 1.57 <= x[1] <= 1.57 + 2 * np.pi
