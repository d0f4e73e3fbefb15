"""No model outlives its last user."""

import gc
import weakref

import pytest
from problems import bratu, hs071, plants

import ccsolve
from ccsolve.methods import METHODS
from ccsolve.model.model import problem_of


@pytest.fixture
def no_collector():
    """Python's collector counts objects and not bytes, so a loop of large solves cannot wait for it."""
    gc.disable()
    yield
    gc.enable()


@pytest.mark.usefixtures("no_collector")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("program", [hs071(), plants(3)], ids=["continuous", "integer"])
def test_a_model_is_freed_at_once_though_its_result_is_kept(method, program):
    model = program.load()
    result = ccsolve.solve(model, method, max_launches=60 if method == "auto" else 3, threads=1)
    watch = weakref.ref(problem_of(model))
    del model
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


@pytest.mark.usefixtures("no_collector")
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("search", [ccsolve.find_feasible, ccsolve.solve])
def test_a_large_model_is_freed_at_once(search, threads):
    model = bratu(125).load()
    watch = weakref.ref(problem_of(model))
    assert search(model, threads=threads, max_launches=8).feasible
    del model
    assert watch() is None
