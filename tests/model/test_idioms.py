"""Traced values against NumPy itself, and the compiled derivatives against differences."""

import idioms
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ccsolve


def check(function):
    rows = {"type": "eq", "fun": function}
    model = ccsolve.from_functions(bounds=[(0.2, 2)] * 6, constraints=rows)
    assert ccsolve.model.model.problem_of(model).origin.notes == []

    def values(x):
        return np.ravel(function(x.copy())).astype(float)

    for x in np.random.default_rng(1).uniform(0.2, 2, (12, 6)):
        assert_allclose(model.constraints(x), values(x), rtol=1e-9, atol=1e-11)
    slopes = [(values(x + step) - values(x - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    assert_allclose(model.jacobian(x).toarray(), np.transpose(slopes), rtol=1e-4, atol=1e-5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("expression", idioms.EXPRESSIONS)
def test_an_expression(expression):
    check(eval(f"lambda x: {expression}", vars(idioms)))


@pytest.mark.parametrize("function", idioms.FUNCTIONS, ids=lambda own: getattr(own, "__name__", type(own).__name__))
def test_a_function(function):
    check(function)
