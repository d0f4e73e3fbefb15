"""Measure `curve_fit` against SciPy's: on common models with no guess, and on long records from a good start.

python bench/fits.py models [--untraced] [--draws 3] [--match NAME] [--ones]
python bench/fits.py long
"""

import argparse
import time
import tracemalloc
import warnings

import numpy as np
import scipy.optimize
from numpy import arctan, cos, exp, linspace, log, logspace, pi, sin, sqrt, tanh
from scipy.special import erf, voigt_profile

import ccsolve


def peak(x, height, centre, width):
    return height * exp(-((x - centre) ** 2) / (2 * width**2))


def lorentzian(x, height, centre, width):
    return height * width**2 / ((x - centre) ** 2 + width**2)


PLANE = np.reshape(np.meshgrid(linspace(100, 140, 25), linspace(-3, 3, 25)), (2, -1))
MODELS = {  # the function, its axis and its true parameters
    "peak far out": (lambda x, a, m, s, c: peak(x, a, m, s) + c, linspace(6540, 6590, 200), [3e-15, 6563, 1.2, 1e-15]),
    "narrow peak": (
        lambda x, a, m, s, c, d: peak(x, a, m, s) + c + d * x,
        linspace(0, 4e3, 4000),
        [50, 2711, 3, 20, 0.01],
    ),
    "dip in GHz": (
        lambda x, a, m, s, c: c - lorentzian(x, a, m, s),
        linspace(2.8e9, 2.9e9, 300),
        [0.1, 2.87e9, 2e6, 1],
    ),
    "three peaks": (
        lambda x, a, b, c, d, e, f, g, h, i: peak(x, a, b, c) + peak(x, d, e, f) + peak(x, g, h, i),
        linspace(400, 700, 400),
        [1, 450, 8, 0.5, 520, 20, 0.8, 560, 6],
    ),
    "four lines": (
        lambda x, a, b, c, d, e, f, g, h, w, k: (
            k + lorentzian(x, a, b, w) + lorentzian(x, c, d, w) + lorentzian(x, e, f, w) + lorentzian(x, g, h, w)
        ),
        linspace(10, 20, 500),
        [1, 12, 2, 13, 3, 17, 1, 17.5, 0.1, 2],
    ),
    "area peak": (
        lambda x, a, s, m: a / s * exp(-0.5 * ((x - m) / s) ** 2),
        linspace(400, 500, 35),
        [1.55, 4.1, 451.5],
    ),
    "voigt": (lambda x, a, m, s, g: a * voigt_profile(x - m, s, g), linspace(1000, 1100, 150), [40, 1042, 2, 3]),
    "skewed peak": (
        lambda x, a, m, s, k: peak(x, a, m, s) * (1 + erf(k * (x - m) / s)),
        linspace(0, 60, 150),
        [7, 22, 6, 2],
    ),
    "lognormal": (lambda x, a, m, s: a / x * exp(-((log(x) - m) ** 2) / (2 * s**2)), logspace(1, 5, 80), [900, 7, 0.6]),
    "spot": (
        lambda x, a, u, v, s, t, c: c + a * exp(-(((x[0] - u) / s) ** 2) - ((x[1] - v) / t) ** 2),
        PLANE,
        [9, 127, -1, 3, 0.6, 2],
    ),
    "decay in ns": (lambda t, a, tau, c: a * exp(-t / tau) + c, linspace(0, 1e-7, 100), [5e3, 1.2e-8, 40]),
    "two decays": (
        lambda t, a, b, c, k, q: a + b * exp(-k * t) + c * exp(-q * t),
        linspace(0, 320, 33),
        [0.37, 1.9, -1.5, 0.013, 0.05],
    ),
    "stretched": (lambda t, a, tau, b: a * exp(-((t / tau) ** b)), linspace(0, 5e3, 100), [2, 700, 0.6]),
    "growth by year": (lambda t, a, k: a * exp(k * t), linspace(1950, 2020, 71), [1e-20, 0.03]),
    "arrhenius": (lambda t, a, e: a * exp(-e / (8.314 * t)), linspace(300, 400, 15), [1e11, 7.5e4]),
    "logistic": (
        lambda t, a, k, m, c: a / (1 + exp(-k * (t - m))) + c,
        linspace(1900, 2020, 60),
        [8e6, 0.1, 1975, 1e6],
    ),
    "richards": (lambda x, a, b, c, d: a / (1 + exp(b - c * x)) ** (1 / d), linspace(1, 15, 15), [700, 5.3, 0.76, 1.3]),
    "gompertz": (lambda t, a, b, c: a * exp(-b * exp(-c * t)), linspace(0, 200, 50), [8e4, 9, 0.04]),
    "hill": (
        lambda x, a, b, k, n: a + (b - a) / (1 + (k / x) ** n),
        np.r_[0, logspace(-10, -4, 20)],
        [5, 100, 3e-8, 1.4],
    ),
    "dose": (
        lambda x, a, b, m, h: a + (b - a) / (1 + 10 ** ((m - x) * h)),
        linspace(-10, -3, 24),
        [5, 100, -6.5, -1.2],
    ),
    "step": (lambda x, a, m, w, c: a * tanh((x - m) / w) + c, linspace(270, 330, 120), [2, 311, 0.7, 9]),
    "arctan": (
        lambda x, a, b, c, d: a - b * x - arctan(c / (x - d)) / pi,
        linspace(-4900, -460, 25),
        [0.2, -6e-6, 1204, -181],
    ),
    "sine": (lambda t, a, f, p, c: a * sin(2 * pi * f * t + p) + c, linspace(0, 1e-3, 500), [2, 4.7e4, 1, 0.5]),
    "tide": (
        lambda t, a, period, m, c: a * cos(2 * pi * (t - m) / period) + c,
        linspace(5.9e4, 5.903e4, 300),
        [2, 0.517, 59000.1, 4],
    ),
    "ringing": (lambda t, a, k, w, p: a * exp(-k * t) * cos(w * t + p), linspace(0, 10, 400), [3, 0.5, 31, -2]),
    "two tones": (
        lambda t, a, w, p, b, v, q: a * sin(w * t + p) + b * sin(v * t + q),
        linspace(0, 20, 400),
        [1, 7, 1, 0.4, 18, 2],
    ),
    "chirp": (lambda t, a, w, k, p: a * sin(w * t + k * t**2 + p), linspace(0, 10, 300), [1, 3, 0.4, 1]),
    "power law": (lambda x, a, b, c: a * x**b + c, logspace(2, 6, 40), [3e4, -0.7, 20]),
    "critical": (lambda t, a, c, b: a * (c - t) ** b, linspace(500, 620, 40), [3, 627, 0.35]),
    "production": (lambda x, a, b, c: a * x[0] ** b * (x[1] + 4) ** c, PLANE, [20, 0.7, 0.3]),
    "saturation": (lambda s, v, k: v * s / (k + s), logspace(-6, -2, 12), [4e-7, 2e-4]),
    "quadratics": (
        lambda x, a, b, c, d: a * (x**2 + x * b) / (x**2 + x * c + d),
        4 / linspace(1, 64, 11),
        [0.19, 0.19, 0.12, 0.14],
    ),
    "cubics": (
        lambda x, a, b, c, d, e, f, g: (a + b * x + c * x**2 + d * x**3) / (1 + e * x + f * x**2 + g * x**3),
        linspace(-3, 2.2, 37),
        [1288, 1491, 583, 75, 0.97, 0.4, 0.05],
    ),
    "planck": (lambda x, a, t: a / x**5 / (exp(0.0144 / (x * t)) - 1), linspace(3e-7, 3e-6, 80), [1e-16, 5800]),
    "resonance": (
        lambda w, a, c, g: a / sqrt((c**2 - w**2) ** 2 + (g * w) ** 2),
        linspace(900, 1100, 150),
        [1e5, 1020, 8],
    ),
    "diode": (lambda v, a, n: a * (exp(v / (n * 0.02585)) - 1), linspace(0.3, 0.7, 40), [1e-12, 1.3]),
    "hinge": (
        lambda x, m, c, a, b: np.where(x < m, c + a * (x - m), c + b * (x - m)),
        linspace(50, 90, 60),
        [77, 4, 0.1, 2],
    ),
    "weibull": (lambda t, a, k: 1 - exp(-((t / a) ** k)), linspace(100, 9e3, 40), [4e3, 3]),
}


def timed(fit, *arguments, **options):
    began = time.process_time()
    try:
        found = fit(*arguments, **options)[0]
    except (RuntimeError, ValueError):
        found = None
    return found, time.process_time() - began


def common_models(options):
    """A fit is right if it is as good as the one that SciPy finds from the true parameters."""
    n_right, n_right_scipy, seconds = 0, 0, []
    for name, (model, x, truth) in MODELS.items():
        marks = ""
        for draw in range(options.draws if options.match in name else 0):
            y = model(x, *truth)
            y = y + 0.01 * np.ptp(y) * np.random.default_rng(draw).standard_normal(len(y))

            def cost(p, model=model, x=x, y=y):
                return np.inf if p is None else np.sum((model(x, *p) - y) ** 2)

            goal = 1.00001 * min(cost(timed(scipy.optimize.curve_fit, model, x, y, truth)[0]), cost(truth))
            start = np.ones(len(truth)) if options.ones else None
            found, spent = timed(ccsolve.curve_fit, model, x, y, start, trace=not options.untraced, seed=draw)
            n_right += cost(found) <= goal
            n_right_scipy += cost(timed(scipy.optimize.curve_fit, model, x, y)[0]) <= goal
            seconds.append(spent)
            marks += "." if cost(found) <= goal else "!" if found is None else "x"
        if marks:
            print(f"{name:16}{marks} {np.mean(seconds[-len(marks) :]):.3f} s")
    print(f"right: {n_right} of {len(seconds)}, SciPy {n_right_scipy}; mean {np.exp(np.log(seconds).mean()):.3f} s")


def long_records(_options):
    for name in "peak far out", "decay in ns", "ringing", "three peaks":
        model, axis, truth = MODELS[name]
        for m in 10**4, 10**5, 10**6:
            x = linspace(axis[0], axis[-1], m)
            y = model(x, *truth)
            y += 0.05 * np.ptp(y) * np.random.default_rng(0).standard_normal(m)
            start = np.multiply(truth, np.where(np.abs(truth) > 20, 1.0001, 1.05))
            theirs, scipy_seconds = timed(scipy.optimize.curve_fit, model, x, y, start)
            ours, own_seconds = timed(ccsolve.curve_fit, model, x, y, start)
            unguided, unguided_seconds = timed(ccsolve.curve_fit, model, x, y)
            tracemalloc.start()
            ccsolve.curve_fit(model, x, y, start)
            megabytes = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            costs = [np.sum((model(x, *p) - y) ** 2) for p in (theirs, ours, unguided)]
            print(
                f"{name:14}{m:8} rows: {own_seconds:.3f} s, SciPy {scipy_seconds:.3f} s; with no guess",
                f"{unguided_seconds:.3f} s; {megabytes:.0f} MB of arrays; costs over SciPy's",
                f"{costs[1] / costs[0]:.9f} and {costs[2] / costs[0]:.9f}",
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suite", choices=["models", "long"])
    parser.add_argument("--untraced", action="store_true")
    parser.add_argument("--ones", action="store_true", help="give a guess of all ones")
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--match", default="")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    (common_models if given.suite == "models" else long_records)(given)
