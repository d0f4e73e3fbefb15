"""Technique B2 of Lee and Wah: carry the shape of small members' solutions over to a large member."""

import itertools
import re

import numpy as np

from cc_core.support.types import Indices, Reals
from ccsolve.model.problem import Problem

Field = tuple[Indices, Reals]  # some variables, and the coordinates of each in the unit cube
_NUMBER = re.compile(r"(?<=[\[,])\s*-?\d+(?:\.\d*)?(?:e-?\d+)?(?=[\],])")


def _unit(coordinates: Reals) -> Reals:
    spans = np.ptp(coordinates, axis=0)
    return (coordinates - coordinates.min(axis=0)) / np.where(spans > 0, spans, 1.0)


def _by_name(problem: Problem) -> dict[str, Field]:
    members: dict[str, list[tuple[int, list[float]]]] = {}
    for j, name in enumerate(problem.variable_names):
        members.setdefault(_NUMBER.sub("*", name), []).append(
            (j, [float(index) for index in _NUMBER.findall(name)] or [0.0])
        )
    return {
        stem: (np.array([j for j, _ in own]), _unit(np.array([at for _, at in own]))) for stem, own in members.items()
    }


def _by_count(problems: list[Problem], sizes: list[int]) -> list[dict[str, Field]]:
    """Take unnamed variables for equal runs, each a grid whose side follows the size, or else for one line."""
    for dimension, extra in itertools.product((3, 2, 1), (0, 1, 2, -1, -2)):
        sides = [size + extra for size in sizes]
        counts = {problem.n_variables / max(side, 1) ** dimension for problem, side in zip(problems, sides)}
        if len(counts) == 1 and min(sides) > 0 and counts.pop().is_integer():
            break
    else:
        dimension = 1
        sides = [problem.n_variables for problem in problems]
    grids = [_unit(np.indices((side,) * dimension).reshape(dimension, -1).T.astype(float)) for side in sides]
    runs = [np.arange(problem.n_variables).reshape(-1, len(grid)) for problem, grid in zip(problems, grids)]
    return [{str(k): (run, grid) for k, run in enumerate(own)} for own, grid in zip(runs, grids)]


def _resample(source: Reals, values: Reals, target: Reals) -> Reals:
    """Interpolate multilinearly on a full grid, and else from the nearest point."""
    from scipy.interpolate import NearestNDInterpolator, RegularGridInterpolator

    varying = np.ptp(source, axis=0) > 0
    source = source[:, varying]
    target = target[:, varying]
    axes = [np.unique(column) for column in source.T]
    if not axes:
        return np.full(len(target), values.mean())
    if np.prod([len(axis) for axis in axes]) != len(values):
        return NearestNDInterpolator(source, values)(target)
    grid = values[np.lexsort(source.T[::-1])].reshape([len(axis) for axis in axes])
    return RegularGridInterpolator(axes, grid)(target)


def carry_over(solved: list[tuple[int, Problem, Reals]], size: int, problem: Problem) -> Reals:
    """Carry the last solved member over, with each field's magnitude following the power law of the last two."""
    sizes, problems, points = (list(items) for items in zip(*solved[-2:]))
    if all(member.given_variable_names for member in (*problems, problem)):
        fields = [_by_name(member) for member in (*problems, problem)]
    else:
        fields = _by_count([*problems, problem], [*sizes, size])
    x = problem.x0.copy()
    for stem, (variables, target) in fields[-1].items():
        if stem not in fields[-2]:
            continue
        x[variables] = _resample(fields[-2][stem][1], points[-1][fields[-2][stem][0]], target)
        magnitudes = [abs(point[own[stem][0]]).max() for point, own in zip(points, fields) if stem in own]
        if len(magnitudes) == 2 and min(magnitudes) > 1e-6:
            exponent = np.log(magnitudes[1] / magnitudes[0]) / np.log(sizes[1] / sizes[0])
            x[variables] *= (size / sizes[1]) ** np.clip(round(2 * exponent) / 2, -2, 2)
    return np.clip(x, *problem.bounds)
