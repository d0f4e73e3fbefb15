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
