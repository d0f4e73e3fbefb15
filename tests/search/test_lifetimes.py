"""No model outlives its last user."""

import gc
import weakref

import pytest
from problems import bratu, hs071, plants

import ccsolve
from ccsolve.methods import METHODS
from ccsolve.model.model import problem_of


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("program", [hs071(), plants(3)], ids=["continuous", "integer"])
def test_a_result_does_not_hold_its_model(method, program):
    model = program.load()
    result, watch = ccsolve.solve(model, method, max_launches=3, threads=1), weakref.ref(problem_of(model))
    del model
    gc.collect()
    assert watch() is None and result.n_local_solves


def test_an_object_that_holds_its_own_model_is_freed():
    class Owner:
        def __init__(self):
            self.model = ccsolve.from_cyipopt(n=2, m=1, problem_obj=self, cl=[2], cu=[2])

        def objective(self, x):
            return x[0] - x[1]

        def constraints(self, x):
            return [x @ x]

    owner = Owner()
    assert ccsolve.solve(owner.model, max_launches=5, threads=1).feasible
    watch = weakref.ref(owner)
    del owner
    gc.collect()
    assert watch() is None


def test_a_loop_of_large_solves_does_not_pile_up_their_models():
    model, thresholds = bratu(125).load(), gc.get_threshold()
    watch = weakref.ref(problem_of(model))
    gc.set_threshold(0)  # as if Python's own collection were not due
    try:
        assert ccsolve.find_feasible(model, threads=1).feasible
        del model
        assert ccsolve.find_feasible(hs071().load(), threads=1).feasible
        assert watch() is None
    finally:
        gc.set_threshold(*thresholds)
