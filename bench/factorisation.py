"""The core's L D L' beside FERAL's (pip install feral-solver), on matrices that the barrier method factorised.

python bench/factorisation.py [MODEL.nl ...]
"""

import sys

import numpy as np
from _common import print_table, timed
from scipy import sparse

from cc_core.linalg.ldl import Ldl
from cc_core.linalg.symbolic import Symbolic
from cc_core.support.clock import Clock
from ccsolve.local.newton import Barrier, borrow_solver
from ccsolve.local.protocol import Task
from ccsolve.model.sources.load import load_problem


def kkt_matrix(problem, iterations=12):
    Barrier(max_iterations=iterations)(problem, Task(x0=problem.bounds.clip(problem.x0), bounds=problem.bounds))
    with borrow_solver(problem, True, Clock()) as solver:
        return solver.ldl.matrix()


def least_time(function, *arguments):
    return 1e3 * min(timed(function, *arguments)[1] for _ in range(5))


def compare(name, problem):
    import feral

    rows, columns, entries, diagonal = kkt_matrix(problem)
    size = len(diagonal)
    lower = sparse.coo_array((entries, (rows, columns)), (size, size)) + sparse.diags_array(diagonal)
    matrix = sparse.csc_matrix(lower + sparse.tril(lower, -1).T)
    rhs = matrix @ np.ones(size)

    def error(x):
        return f"{abs(matrix @ x - rhs).max() / (abs(matrix) @ abs(x)).max():.0e}"

    symbolic = Symbolic(size, rows, columns, Clock())
    ldl, times = Ldl(symbolic), []
    for ldl.n_threads in 1, 2:
        times.append(least_time(ldl.factorise, entries, diagonal, False, Clock()))
    peer, theirs = feral.Solver(parallel=False), feral.from_scipy(matrix)
    times.append(least_time(peer.factor, theirs))
    errors = error(ldl.solution(rhs)), error(peer.solve_refined(theirs, rhs))
    return name, size, symbolic.flops / 1e6, *times, *errors


def problems():
    from problems import bratu, dtoc6, power_network

    yield from ((path, load_problem(path)) for path in sys.argv[1:])
    if not sys.argv[1:]:
        yield "power network, 4,900 buses", power_network(70).compile()
        yield "DTOC6, N = 5000", dtoc6(5000).compile()
        yield "Bratu, 24,964 variables", bratu(158).compile()


if __name__ == "__main__":
    header = "Model", "Order", "MFlop", "ms", "ms on 2 threads", "FERAL's ms", "Error", "FERAL's error"
    print_table(header, (compare(*case) for case in problems()))
