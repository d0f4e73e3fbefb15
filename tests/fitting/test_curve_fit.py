"""`curve_fit` against SciPy's from a good start, and against the true parameters from none."""

import warnings

import numpy as np
import pytest
import scipy.optimize
from numpy import exp, linspace, pi, sin
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning
from scipy.special import voigt_profile

import ccsolve

TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}
TIMES = linspace(0, 4, 50)
TRUTH = [2.5, 1.3, 0.5]


def decay(t, amplitude, rate, offset):
    return amplitude * exp(-rate * t) + offset


def peak(x, height, centre, width):
    return height * exp(-(((x - centre) / width) ** 2))


def measured(model, x, truth, noise=0.01):
    y = model(x, *truth)
    return y + noise * np.ptp(y) * np.random.default_rng(1).standard_normal(len(y))


DECAY = measured(decay, TIMES, TRUTH)
CORRELATED = 0.01 * 0.6 ** abs(np.subtract.outer(range(50), range(50)))
PLANE = np.random.default_rng(0).uniform(1, 9, (2, 80))
MODELS = {
    "offset axis": (peak, linspace(1e6, 1e6 + 50, 120), [3e-9, 1e6 + 31, 1.5]),
    "nanoseconds": (decay, linspace(0, 1e-7, 60), [5e3, 8e7, 40]),
    "sigmoid": (lambda t, a, k, m: a / (1 + exp(-k * (t - m))), linspace(1900, 2020, 60), [8e6, 0.1, 1975]),
    "sine": (lambda t, a, f, p: a * sin(2 * pi * f * t + p), linspace(0, 1e-3, 200), [2, 2.3e4, 1]),
    "uneven times": (lambda t, a, w, p: a * sin(w * t + p), PLANE[0], [2, 50, 1]),
    "power law": (lambda x, a, b, c: a * x**b + c, np.logspace(2, 6, 40), [3e4, -0.7, 20]),
    "two variables": (lambda x, a, b, c: a * x[0] ** b * exp(-c * x[1]), PLANE, [20, 0.7, 0.3]),
    "two columns": (lambda x, a, b, c: a * x[:, 0] ** b * exp(-c * x[:, 1]), PLANE.T, [20, 0.7, 0.3]),
    "rows mix": (lambda x, a, k: a * exp(-k * (x - x.min())), linspace(500, 510, 30), [4, 0.4]),
    "holds data": (lambda x, a, k: a * exp(-k * x) * sin(TIMES), TIMES, [4, 0.4]),
    "special function": (lambda x, a, m, s: a * voigt_profile(x - m, s, 1.0), linspace(90, 130, 60), [9, 104, 2]),
    "through infinity": (lambda x, a, k: a / (1 + (k / x) ** 1.5), linspace(0, 1e-6, 30), [100, 2e-7]),
    "piecewise": (lambda x, m, a, c: np.where(x < m, c, c + a * (x - m)), linspace(50, 90, 60), [77, 2, 4]),
}


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_no_guess_is_needed(name, trace):
    model, x, truth = MODELS[name]
    with np.errstate(divide="ignore"):
        y = measured(model, x, truth)
        expected, covariance = scipy.optimize.curve_fit(model, x, y, truth)
    found, own = ccsolve.curve_fit(model, x, y, trace=trace)
    assert (abs(found - expected) < 0.02 * np.sqrt(np.diag(covariance))).all()
    assert_allclose(np.diag(own), np.diag(covariance), rtol=0.02)


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": 0.1, "absolute_sigma": True},
        {"sigma": linspace(0.1, 1, 50)},
        {"sigma": CORRELATED, "absolute_sigma": True},
        {"bounds": (0, [3, 1.1, 1])},
        {"bounds": scipy.optimize.Bounds([0, 0, 0.6], np.inf)},
        *({"method": "trf", "loss": loss, "f_scale": 0.03} for loss in ("soft_l1", "huber", "cauchy", "arctan")),
        {"jac": lambda t, a, k, _: np.column_stack([exp(-k * t), -a * t * exp(-k * t), np.ones_like(t)])},
    ],
)
def test_options_mean_what_they_do_in_scipy(options, trace):
    theirs = scipy.optimize.curve_fit(decay, TIMES, DECAY, [2, 1, 0.7], full_output=True, **options, **TIGHT)
    ours = ccsolve.curve_fit(decay, TIMES, DECAY, [2, 1, 0.7], full_output=True, trace=trace, **options)
    assert_allclose(ours[0], theirs[0], rtol=1e-6)
    assert_allclose(ours[1], theirs[1], rtol=1e-4)
    assert_allclose(ours[2]["fvec"], theirs[2]["fvec"], atol=1e-5)
    assert ours[2].keys() == theirs[2].keys()
    assert ours[4] in (1, 2, 3, 4)


def test_an_ill_conditioned_fit_keeps_its_digits():
    def three(t, a, b, c, d, e, f):
        return a * exp(-b * t) + c * exp(-d * t) + e * exp(-f * t)

    t, truth = linspace(0, 1.15, 24), [0.1, 1, 0.9, 3, 1.6, 5]
    assert_allclose(ccsolve.curve_fit(three, t, three(t, *truth), [1, 0.3, 5, 5, 6, 8])[0], truth, rtol=1e-8)


def test_a_function_in_single_precision_has_usable_differences():
    expected, covariance = scipy.optimize.curve_fit(decay, TIMES, DECAY)
    found, own = ccsolve.curve_fit(lambda t, a, k, c: decay(t, a, k, c).astype(np.float32), TIMES, DECAY, trace=False)
    assert_allclose(found, expected, rtol=1e-3)
    assert_allclose(own, covariance, rtol=0.01)


def test_rows_with_nan_can_be_left_out():
    x, y, sigma = TIMES.copy(), DECAY.copy(), linspace(1, 2, 50)
    x[3] = y[7] = np.nan
    expected = scipy.optimize.curve_fit(decay, x, y, sigma=sigma, nan_policy="omit")[0]
    assert_allclose(ccsolve.curve_fit(decay, x, y, sigma=sigma, nan_policy="omit")[0], expected, rtol=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        {"ydata": [], "xdata": []},
        {"ydata": DECAY[1:]},
        {"ydata": DECAY * np.nan},
        {"ydata": DECAY * np.nan, "nan_policy": "raise"},
        {"nan_policy": "propagate"},
        {"nan_policy": "other"},
        {"ydata": DECAY[:2], "xdata": TIMES[:2]},
        {"sigma": [1, 2]},
        {"sigma": -np.eye(50)},
        {"bounds": (0, 1), "method": "lm"},
        {"bounds": (1, 0)},
        {"bounds": ([0, 0], 9)},
        {"bounds": (0, 1), "p0": [2, 2, 2]},
        {"method": "newton"},
        {"method": "trf", "loss": "l3"},
        {"method": "trf", "jac": "4-point"},
        {"args": (1,)},
        {"colour": 1},
        {"p0": [1, 1]},
        {"p0": [9, 9, 9], "maxfev": 1},
        {"f": lambda *everything: everything[0]},
        {"f": lambda t, a: {}[a]},
    ],
)
def test_bad_input_raises_what_scipy_raises(change):
    arguments = {"f": decay, "xdata": TIMES, "ydata": DECAY} | change
    with pytest.raises((ValueError, TypeError, RuntimeError, KeyError)) as theirs:
        scipy.optimize.curve_fit(**arguments)
    with pytest.raises(theirs.type):
        ccsolve.curve_fit(**arguments)


@pytest.mark.parametrize("trace", [True, False])
def test_parameters_that_cannot_be_told_apart_are_named(trace):
    with pytest.warns(OptimizeWarning, match="cannot tell a, shift apart"):
        found, covariance = ccsolve.curve_fit(
            lambda t, a, k, shift, c: a * exp(shift - k * t) + c, TIMES, DECAY, trace=trace
        )
    expected, known = scipy.optimize.curve_fit(decay, TIMES, DECAY)
    assert_allclose(found[[1, 3]], expected[1:], rtol=1e-5)
    assert np.isinf(covariance[[0, 2], [0, 2]]).all()
    assert_allclose(covariance[1, 1], known[1, 1], rtol=0.03)
    with pytest.warns(OptimizeWarning, match="do not determine unused"):
        ccsolve.curve_fit(lambda t, a, k, c, unused: decay(t, a, k, c), TIMES, DECAY, trace=trace)


def test_another_fit_as_good_is_reported_but_not_another_form_of_the_same():
    x = linspace(0, 100, 201)
    y = measured(lambda x: peak(x, 1, 30, 3) + peak(x, 1, 70, 3), x, [], noise=0.001)
    with pytest.warns(OptimizeWarning, match=r"different fit is about as good.*centre=(29.9|30|69.9|70)"):
        ccsolve.curve_fit(peak, x, y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = ccsolve.curve_fit(lambda x, *p: peak(x, *p[:3]) + peak(x, *p[3:]), x, y, [1, 500, 1, 1, 1, 1])[0]
    assert_allclose(found, [1, 70, 3, 1, 30, 3], rtol=0.01)


def test_a_time_limit_of_zero_keeps_to_the_guess():
    x = linspace(0, 100, 201)
    y = peak(x, 1, 30, 3) + peak(x, 2, 70, 3)
    assert_allclose(ccsolve.curve_fit(peak, x, y, [1, 31, 2], time_limit=0)[0], [1, 30, 3], rtol=1e-6)
    assert_allclose(ccsolve.curve_fit(peak, x, y, [1, 31, 2])[0], [2, 70, 3], rtol=1e-6)


@pytest.mark.parametrize("trace", [True, False])
def test_a_long_record_is_fitted_on_all_its_rows(trace):
    t = linspace(0, 4, 70_001)
    y = measured(decay, t, TRUTH, noise=0.1)
    expected, covariance = scipy.optimize.curve_fit(decay, t, y, TRUTH, **TIGHT)
    found, own = ccsolve.curve_fit(decay, t, y, trace=trace)
    assert_allclose(found, expected, rtol=1e-6)
    assert_allclose(own, covariance, rtol=1e-4)


def test_a_guess_at_a_feature_that_the_sample_misses_is_followed():
    x = np.arange(100_000.0)
    y = measured(peak, x, [5, 61_234, 2], noise=0.002)
    assert_allclose(ccsolve.curve_fit(peak, x, y, [4, 61_233, 3])[0], [5, 61_234, 2], rtol=0.01)


def test_a_function_is_called_only_within_its_bounds_and_can_be_interrupted():
    seen = []

    def watched(t, *p):
        seen.append(p)
        if len(seen) == limit:
            raise KeyboardInterrupt
        return decay(t, *p)

    limit = 0
    ccsolve.curve_fit(watched, TIMES, DECAY, [1, 1, 1], bounds=(0.6, 2), trace=False)
    assert 0.6 <= np.min(seen) <= np.max(seen) <= 2
    limit = len(seen) + 200
    with pytest.raises(KeyboardInterrupt):
        ccsolve.curve_fit(watched, TIMES, DECAY, [1, 1, 1], trace=False)
    assert len(seen) == limit
