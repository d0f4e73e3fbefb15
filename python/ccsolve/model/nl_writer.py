"""A compiled problem as the text of a .nl file, in the few operators that SCIP reads."""

import math
from collections import Counter
from typing import cast

import numpy as np

from cc_core.expression.builder import Op
from cc_core.support.clock import Clock
from ccsolve.model.problem import Problem

# Each operator in .nl's prefix notation, on its operands a and b. Sums are written apart, as one list.
_FORMULAS = {
    op: formula.split()
    for op, formula in {
        Op.SUB: "o1 a b",
        Op.MUL: "o2 a b",
        Op.DIV: "o3 a b",
        Op.POW: "o5 a b",
        Op.NEG: "o16 a",
        Op.SQUARE: "o5 a n2",
        Op.ABS: "o15 a",
        Op.SQRT: "o39 a",
        Op.EXP: "o44 a",
        Op.LOG: "o43 a",
        Op.LOG10: "o42 a",
        Op.SIN: "o41 a",
        Op.COS: "o46 a",
        Op.MIN: "o2 n0.5 o1 o0 a b o15 o1 a b",  # (a + b - |a - b|) / 2
        Op.MAX: "o2 n0.5 o0 o0 a b o15 o1 a b",
        Op.SINH: "o2 n0.5 o1 o44 a o44 o16 a",
        Op.COSH: "o2 n0.5 o0 o44 a o44 o16 a",
        Op.TANH: "o1 n1 o3 n2 o0 n1 o44 o2 n2 a",  # 1 - 2 / (1 + exp(2 a))
        Op.LOGISTIC: "o3 n1 o0 n1 o44 o16 a",
    }.items()
}
_NAMES = {op.value: op.name.lower() for op in Op} | dict.fromkeys((Op.WHEN, Op.UNLESS), "if-then-else")
_NAMES |= dict.fromkeys((Op.LESS, Op.LESS_EQUAL, Op.EQUAL), "comparisons")


def _nodes(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return the operator and the two operands of each node after the variables, and the constants."""
    assert problem.functions
    _, cells, constants, _ = cast(tuple, problem.functions.graph.__reduce__()[1])
    return np.reshape(cells, (-1, 3)), np.asarray(constants)


def unwritable(problem: Problem) -> list[str]:
    """Name what the problem uses and the file cannot say."""
    if not problem.functions or problem.calls:
        return ["imported functions" if problem.functions else "Python functions"]
    used = set(np.unique(_nodes(problem)[0][:, 0]).tolist()) - {Op.CONSTANT, Op.ADD, *_FORMULAS}
    return sorted({_NAMES.get(op, "rounding") for op in used})


def _range(lower: float, upper: float) -> str:
    if lower == -math.inf:
        return "3" if upper == math.inf else f"1 {upper!r}"
    return f"2 {lower!r}" if upper == math.inf else f"0 {lower!r} {upper!r}"


class _Expressions:
    """Writes nodes. One that is used more than once becomes a defined variable, numbered from `first_defined`."""

    def __init__(self, problem: Problem, roots: list[int], first_defined: int, clock: Clock) -> None:
        cells, constants = _nodes(problem)
        self.clock = clock
        self.nodes = dict(enumerate(cells.tolist(), problem.n_variables))
        self.constants = {k: float(constants[a]) for k, (op, a, _) in self.nodes.items() if op == Op.CONSTANT}
        self.leaves = {j: f"v{j}" for j in range(problem.n_variables)}
        self.leaves |= {k: f"n{value!r}" for k, value in self.constants.items()}
        uses = Counter(roots)
        for node in reversed(self.nodes):
            if uses[node] and node not in self.leaves:
                uses.update(self._formula(node))
        self.definitions: list[str] = []
        for node in self.nodes:
            if uses[node] > 1 and node not in self.leaves:
                number = first_defined + len(self.definitions)
                self.definitions.append(f"V{number} 0 0\n{self.text(node)}")
                self.leaves[node] = f"v{number}"

    def _formula(self, node: int) -> list:
        if not self.clock.remaining():
            raise TimeoutError
        op, a, b = self.nodes[node]
        return ["o0", a, b] if op == Op.ADD else [{"a": a, "b": b}.get(word, word) for word in _FORMULAS[op]]

    def _sum(self, node: int) -> list:
        """Flatten a chain of additions, which a recursive reader could not follow."""
        terms = []
        stack = [node]
        while stack:
            if (own := stack.pop()) in self.leaves or self.nodes[own][0] != Op.ADD:
                terms.append(own)
            else:
                stack += self.nodes[own][:0:-1]
        return ["o0" if len(terms) == 2 else f"o54\n{len(terms)}", *terms]

    def text(self, root: int) -> str:
        words = []
        stack = [root]
        while stack:
            if isinstance(word := self.leaves.get(stack[-1], stack[-1]), str):
                words.append(word)
                stack.pop()
            else:
                stack[-1:] = reversed(self._sum(word) if self.nodes[word][0] == Op.ADD else self._formula(word))
        return "\n".join(words)


def nl_text(problem: Problem, weight: float, clock: Clock) -> str:
    """Write the problem with no integrality, as: minimise one more variable, which is at least `weight * objective`.

    Raises TimeoutError if the clock runs out.
    """
    assert problem.functions
    roots, indptr, indices, coefficients = (array.tolist() for array in problem.functions.arrays)
    n, m = problem.n_variables, problem.n_constraints
    expressions = _Expressions(problem, roots, n + 1, clock)
    ranges = [*zip(*(side.tolist() for side in problem.row_bounds)), (-math.inf, 0.0)]
    order = sorted(range(m + 1), key=lambda i: roots[i] in expressions.constants)  # the format has linear rows last
    bodies = []
    sides = []
    linear_parts = []
    for place, i in enumerate(order):
        factor = weight if i == m else 1.0
        entries = [f"{indices[k]} {factor * coefficients[k]!r}" for k in range(indptr[i], indptr[i + 1])]
        entries += [f"{n} -1"] * (i == m)
        linear_parts += [f"J{place} {len(entries)}", *entries] if entries else []
        constant = factor * expressions.constants.get(roots[i], 0.0)
        sides.append(_range(*(side - constant for side in ranges[i])))
        if roots[i] not in expressions.constants:
            bodies.append(f"C{place}\n" + f"o2\nn{factor!r}\n" * (factor != 1) + expressions.text(roots[i]))
    sizes = f"{n + 1} {m + 1} 1 0 0\n{len(bodies)} 0\n0 0\n{n + 1} 0 0\n0 0 0 1\n0 0 0 0 0\n{len(indices) + 1} 1\n0 0"
    header = f"g3 1 1 0\n{sizes}\n0 {len(expressions.definitions)} 0 0 0"
    bounds = map(_range, *(side.tolist() for side in problem.bounds))
    lines = [header, *expressions.definitions, *bodies, "O0 0\nn0", "r", *sides, "b", *bounds, "3", *linear_parts]
    return "\n".join([*lines, f"G0 1\n{n} 1\n"])
