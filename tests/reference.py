"""Constraint consensus in plain NumPy, straight from the papers."""

import numpy as np


def step(jacobian, pattern, values, lower, upper, rule, alpha, curvature=None):
    """From a dense Jacobian and its boolean pattern. Returns the step and the longest feasibility vector."""
    with np.errstate(all="ignore"):
        r, norms = np.clip(values, lower, upper) - values, (jacobian**2).sum(axis=1)
        scales = r / norms
        for i in np.flatnonzero((r != 0) & (norms > 0) & (abs(curvature) > 1e-12)) if curvature is not None else ():
            scales[i] = min(np.roots([curvature[i], norms[i], -r[i]]), key=abs).real
        vectors = scales[:, None] * jacobian
        lengths = np.linalg.norm(vectors, axis=1)
    taking_part = np.isfinite(lengths) & (lengths > alpha)
    vectors, pattern, lengths = vectors[taking_part], pattern[taking_part], lengths[taking_part]
    result = vectors.sum(axis=0) / (1 if rule == "sum" else np.maximum(pattern.sum(axis=0), 1))
    if rule in ("fdfar", "fdnear") and len(lengths):
        leader = lengths.argmax() if rule == "fdfar" else lengths.argmin()
        result = np.where(pattern[leader], vectors[leader], result)
    if rule == "farthest" and len(lengths):
        result = vectors[lengths.argmax()]
    if rule == "average" and len(lengths):
        result = vectors.mean(axis=0)
    for j, column in enumerate(vectors.T if rule in ("dbavg", "dbmax") else ()):
        up, down = column[column > 0], column[column < 0]
        if len(up) != len(down):
            majority = up if len(up) > len(down) else down
            result[j] = majority.mean() if rule == "dbavg" else max(majority, key=abs)
        elif len(up):
            result[j] = np.r_[up, down].mean() if rule == "dbavg" else (up.max() + down.min()) / 2
    return result, lengths.max(initial=0)


def iterates(model, x, rule, augment, count, alpha=0.0, quadratic=False):
    pattern = model.jacobian(x)
    pattern.data[:] = 1
    lower, upper, points = model.constraint_lower, model.constraint_upper, [np.array(x, float)]
    for k in range(count):
        x = points[-1]
        values, jacobian, curvature = model.constraints(x), model.jacobian(x).toarray(), None
        if quadratic:
            triangles = [model.hessian(x, unit, 0).toarray() for unit in np.eye(len(values))]
            curvature = np.array([g @ (h + np.tril(h, -1).T) @ g / 2 for g, h in zip(jacobian, triangles)])
        move = step(jacobian, pattern.toarray() > 0, values, lower, upper, rule, alpha, curvature)[0]
        if augment and k % augment == 1:
            r, change = np.clip(values, lower, upper) - values, values - model.constraints(points[-2])
            if (usable := (r != 0) & (change != 0)).any():
                move = (r[usable] / change[usable]).mean() * (x - points[-2])
        points.append(np.clip(x + move, model.lower, model.upper))
    return points


def sparse_basic_step(jacobian, values, lower, upper):
    """As a SciPy user would write it: the baseline of the benchmarks."""
    r = np.clip(values, lower, upper) - values
    norms = jacobian.multiply(jacobian).sum(axis=1)
    counts = np.bincount(jacobian.indices, np.repeat(r != 0, np.diff(jacobian.indptr)), jacobian.shape[1])
    return jacobian.T @ (r / norms) / np.maximum(counts, 1)
