"""Small models whose formulas serve both as an .nl file and as Python functions."""

from dataclasses import dataclass, replace

import algebra
import numpy as np
from algebra import INF, Expr, Program, variables
from scipy.optimize import NonlinearConstraint

import ccsolve
from ccsolve.interfaces.ampl import result_code


def equal(expression, value=0):
    return value, expression, value


def hidden(x):
    """Copy an array by way of its bytes, which only numbers survive."""
    return np.frombuffer(x.tobytes())


def size(f, a):
    return abs(a) if f is np else Expr(15, a)


def largest(f, terms):
    return np.max(terms) if f is np else Expr(12, *terms)


@dataclass
class Answer:
    x: np.ndarray
    cost: float
    success: bool
    unbounded: bool
    costs: list  # of the certified optima
    multipliers: object
    message: str


@dataclass
class Case:
    """`cost` and `rows` take a module with `exp` and the like, then the variables."""

    n: int
    cost: object = None
    rows: object = None
    lower: object = -INF
    upper: object = INF
    x0: object = None

    def solve(self, through, **keywords):
        return getattr(self, f"_through_{through}")({"threads": 1, "max_launches": 30} | keywords)

    def _through_nl(self, keywords):
        rows, cost = (f and f(algebra, *variables(self.n)) for f in (self.rows, self.cost))
        found = ccsolve.solve(Program(self.n, rows or [], cost, self.lower, self.upper, x0=self.x0).load(), **keywords)
        costs, code = [optimum.objective for optimum in found.optima if optimum.converged], result_code(found)
        return Answer(found.x, found.objective, code == 0, code == 300, costs, found.multipliers, found.message)

    def _through_opaque(self, keywords):
        """As Python functions that cannot be traced."""
        cost, rows = (g and (lambda f, *x, g=g: g(f, *hidden(np.array(x)))) for g in (self.cost, self.rows))
        return replace(self, cost=cost, rows=rows)._through_scipy(keywords)

    def _through_scipy(self, keywords):
        rows = []
        if self.rows:
            lower, _, upper = zip(*self.rows(np, *np.ones(self.n)))
            rows = [NonlinearConstraint(lambda x: [row[1] for row in self.rows(np, *x)], lower, upper)]
        bounds = np.column_stack([np.broadcast_to(side, self.n) for side in (self.lower, self.upper)]).tolist()
        found = ccsolve.minimize(
            lambda x: self.cost(np, *x) if self.cost else 0.0, self.x0, bounds=bounds, constraints=rows, **keywords
        )
        costs = found.funl[0 if found.success else 1 :]
        return Answer(found.x, found.fun, found.success, found.status == 2, costs, found.multipliers, found.message)
