"""`root`, against SciPy's."""

import numpy as np
import pytest
import scipy.optimize as so
from numpy.testing import assert_allclose

import ccsolve


def cubic(x, a):
    return [x[0] + a * (x[0] - x[1]) ** 3 - 1, a * (x[1] - x[0]) ** 3 + x[1]]


def slopes(x, a):
    bend = 3 * a * (x[0] - x[1]) ** 2
    return [[1 + bend, -bend], [-bend, 1 + bend]]


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize(("fun", "jac"), [(cubic, None), (cubic, slopes), (lambda *a: (cubic(*a), slopes(*a)), True)])
def test_the_same_root_as_scipys(fun, jac, trace):
    found, scipys = ccsolve.root(fun, [0, 0], 0.5, jac=jac, trace=trace), so.root(fun, [0, 0], 0.5, jac=jac)
    assert (found.success, found.status, found.nfev > 0) == (scipys.success, scipys.status, True)
    assert "could not compile" not in found.message
    assert_allclose(found.x, scipys.x, atol=1e-8)
    assert_allclose(found.fun, cubic(found.x, 0.5))


def test_a_start_from_which_scipy_fails_and_bounds():
    def fun(x):
        return x**3 - 2 * x + 2

    assert not so.root(fun, 1).success
    assert ccsolve.root(fun, 1).x == pytest.approx([np.roots([1, 0, -2, 2]).real.min()])
    assert ccsolve.root(np.sin, 0.1, bounds=[(2, 4)]).x == pytest.approx([np.pi])


def test_no_root_is_no_success():
    found = ccsolve.root(lambda x: x**2 + 1, [3.0])
    assert (found.success, found.status) == (False, 4)


def test_the_methods_keep_their_side_effects():
    target, seen = np.arange(6.0).reshape(2, 3), []
    found = ccsolve.root(
        lambda x: x**3 + x - target, np.ones((2, 3)), method="krylov", callback=lambda *a: seen.append(a)
    )
    assert_allclose(found.x**3 + found.x, target, atol=1e-8)
    assert [own.shape for own in seen[-1]] == [(2, 3)] * 2
    assert ccsolve.root(lambda x: [x[0] - 1, x[0] - 2], [0], method="lm", max_launches=2).x == pytest.approx([1.5])


def test_bad_and_unused_arguments():
    with pytest.raises(ValueError, match="Unknown solver"):
        ccsolve.root(np.sin, 1, method="newton")
    with pytest.raises(ValueError, match="real"):
        ccsolve.root(np.sin, 1j)
    with pytest.warns(so.OptimizeWarning, match="xtol"):
        assert ccsolve.root(np.sin, 3, options={"xtol": 1e-3}).x == pytest.approx([np.pi])
