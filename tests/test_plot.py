import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import hs071, lenses

import ccsolve
from ccsolve import plot


def test_each_plot_shows_the_result():
    model = lenses().load()
    result = ccsolve.solve(model)
    assert_allclose(
        plot.optima(result).axes[0].collections[0].get_offsets()[:, 1], [o.objective for o in result.optima]
    )
    assert plot.history(result).axes[1].lines[0].get_ydata()[-1] == result.objective
    assert_allclose(plot.regions(model, result).axes[0].lines[-1].get_xydata()[0], result.x)
    assert (len(plot.overview(result, model).axes), len(plot.overview(result).axes)) == (4, 3)
    with pytest.raises(ValueError, match="2 variables, not 4"):
        plot.regions(hs071().load())


def test_a_fit_is_drawn_with_the_band_of_linear_regression():
    x = np.linspace(0, 10, 30)
    y = 2 * x + 1 + np.random.default_rng(0).standard_normal(30)
    found, covariance = np.polyfit(x, y, 1, cov=True)
    upper, lower = plot.fit(lambda x, a, b: a * x + b, x, y, found, covariance, sigma=2.0).axes
    across, edge = upper.collections[-1].get_paths()[0].vertices.T
    slopes = np.column_stack([across, np.ones_like(across)])
    assert_allclose(abs(edge - slopes @ found), 1.96 * np.sqrt((slopes @ covariance * slopes).sum(axis=1)), rtol=1e-6)
    assert_allclose(np.sort(lower.lines[0].get_ydata()), np.sort(y - np.polyval(found, x)) / 2)


def test_a_fit_in_several_variables_is_drawn_against_its_values():
    x = np.random.default_rng(0).random((2, 20))
    upper, lower = plot.fit(lambda x, a: a * x[0] + x[1], x, x.sum(axis=0), [1], [[np.inf]]).axes
    assert lower.get_xlabel() == "fitted value"
    assert_allclose(*upper.lines[-1].get_data())
