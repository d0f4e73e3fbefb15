"""Frees what finished searches leave behind.

A search's arms and a problem's caches form reference cycles. Python's collector counts objects, not bytes, so a loop
of large solves can fill the memory before it runs.
"""

import gc

from ccsolve.model.problem import Problem

_WORTH_A_COLLECTION = 100_000  # variables, rows and Jacobian entries: about 100 MB. A collection takes some 20 ms


class Leftovers:
    def __init__(self) -> None:
        self.size = 0

    def add(self, problem: Problem) -> None:
        self.size += problem.n_variables + problem.n_constraints + len(problem.pattern[1])

    def collect(self) -> None:
        """Called before the next search, so that a program with only one never pays."""
        if self.size >= _WORTH_A_COLLECTION and gc.isenabled():
            self.size = 0
            gc.collect()


leftovers = Leftovers()
