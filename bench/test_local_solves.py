"""pytest-benchmark cases: the factorisation of a barrier method's matrix, and whole local solves."""

import numpy as np
import pytest
from factorisation import kkt_matrix
from problems import bratu, power_network

import ccsolve
from cc_core.linalg.ldl import Ldl
from cc_core.linalg.symbolic import Symbolic
from cc_core.support.clock import Clock

pytestmark = pytest.mark.benchmark(max_time=0.3, min_rounds=5, group="local solves")


def test_factorisation(benchmark):
    problem = power_network(40).compile()
    rows, columns, entries, diagonal = kkt_matrix(problem)
    ldl = Ldl(Symbolic(len(diagonal), rows, columns, Clock()))
    assert benchmark(ldl.factorise, entries, diagonal, False, Clock()) == problem.n_constraints


def test_barrier_solve(benchmark):
    model = power_network(20).load()
    assert benchmark(ccsolve.solve, model, local_solver="barrier", max_launches=1, threads=1).optima[0].converged


def test_block_solve(benchmark):
    assert benchmark(ccsolve.find_feasible, bratu(60).load(), x0=np.zeros(3600), threads=1).feasible
