"""A small modelling language: it writes .nl files, and evaluates them in plain Python as a reference."""

import math
import struct
from dataclasses import dataclass, field

import numpy as np

import ccsolve
from ccsolve.model.sources.nl_file import compile_file, parse

INF = math.inf


def _round_digits(a, digits):
    return float(f"{a:.{int(digits) - 1}e}")


UNARY = {
    13: math.floor, 14: math.ceil, 15: abs, 16: lambda a: -a, 34: lambda a: not a, 37: math.tanh, 38: math.tan,
    39: math.sqrt, 40: math.sinh, 41: math.sin, 42: math.log10, 43: math.log, 44: math.exp, 45: math.cosh,
    46: math.cos, 47: math.atanh, 49: math.atan, 50: math.asinh, 51: math.asin, 52: math.acosh, 53: math.acos,
    79: lambda a: 1 / (1 + math.exp(-a)),
}  # fmt: skip
BINARY = {
    0: lambda a, b: a + b, 1: lambda a, b: a - b, 2: lambda a, b: a * b, 3: lambda a, b: a / b, 4: math.fmod,
    5: math.pow, 6: lambda a, b: max(a - b, 0), 20: lambda a, b: bool(a or b), 21: lambda a, b: bool(a and b),
    22: lambda a, b: a < b, 23: lambda a, b: a <= b, 24: lambda a, b: a == b, 28: lambda a, b: a >= b,
    29: lambda a, b: a > b, 30: lambda a, b: a != b, 48: math.atan2, 55: lambda a, b: math.trunc(a / b),
    56: _round_digits, 57: lambda a, b: round(a, int(b)), 58: lambda a, b: math.trunc(a * 10**b) / 10**b,
    62: lambda a, b: a <= b, 63: lambda a, b: a >= b, 66: lambda a, b: a == b, 67: lambda a, b: a > b,
    68: lambda a, b: a < b, 69: lambda a, b: a != b, 73: lambda a, b: bool(a) == bool(b),
    80: lambda a, b: math.copysign(abs(a) ** b, a),
}  # fmt: skip
LISTED = {11: min, 12: max, 54: sum, 59: sum, 70: all, 71: any}
IF, PIECEWISE = 35, 64


class Expr:
    def __init__(self, code, *operands):
        self.code, self.operands = code, operands


for _code, _name in {0: "add", 1: "sub", 2: "mul", 3: "truediv", 5: "pow"}.items():
    setattr(Expr, f"__{_name}__", lambda a, b, code=_code: Expr(code, a, b))
    setattr(Expr, f"__r{_name}__", lambda a, b, code=_code: Expr(code, b, a))
Expr.__neg__ = lambda a: Expr(16, a)
Expr.__array_ufunc__ = None
sqrt, sin, log, exp, cos = (lambda a, code=code: Expr(code, a) for code in (39, 41, 43, 44, 46))


def total(terms):
    return Expr(54, *terms)


def variables(n):
    return [Expr("v", j) for j in range(n)]


def call(name, *arguments):
    """Of an imported function. It has no reference value."""
    return Expr("f", name, *arguments)


def _piecewise(numbers, x):
    slopes, edges = numbers[::2], [-INF, *numbers[1::2], INF]
    return sum(s * (np.clip(x, a, b) - np.clip(0, a, b)) for s, a, b in zip(slopes, edges, edges[1:]))


def value(e, x):
    """`x` holds the variables, then the defined ones."""
    if not isinstance(e, Expr):
        return e
    if e.code == "v":
        return x[e.operands[0]]
    if e.code == IF:
        return value(e.operands[1 if value(e.operands[0], x) else 2], x)
    values = [value(operand, x) for operand in e.operands]
    if e.code == PIECEWISE:
        return _piecewise(values[:-1], values[-1])
    return float(LISTED[e.code](values) if e.code in LISTED else (UNARY | BINARY)[e.code](*values))


def _records(e, imported):
    """`imported` gets the number of each function's name."""
    stack = [e]
    while stack:
        e = stack.pop()
        if isinstance(e, str):
            yield "h", e
        elif not isinstance(e, Expr):
            yield "n", float(e)
        elif e.code == "f":
            yield "f", imported.setdefault(e.operands[0], len(imported)), len(e.operands) - 1
            stack += reversed(e.operands[1:])
        elif e.code == "v":
            yield "v", e.operands[0]
        else:
            yield "o", e.code
            if e.code in LISTED or e.code == PIECEWISE:
                yield "", len(e.operands) // (2 if e.code == PIECEWISE else 1)
            stack += reversed(e.operands)


def _bound(lower, upper):
    if lower == upper:
        return "4", float(lower)
    kind = {(True, True): "0", (False, True): "1", (True, False): "2", (False, False): "3"}[lower > -INF, upper < INF]
    return kind, *(float(side) for side in (lower, upper) if abs(side) < INF)


@dataclass
class Program:
    """Rows are (lower, expression, upper). The last `n_integers` variables are integer.

    `pairs` maps a row to the variable that it complements, and its bounds are then not used.
    `sets` are (1 or 2, the members in order).
    """

    n: int
    rows: list = field(default_factory=list)
    objective: object = None
    lower: object = -INF
    upper: object = INF
    maximize: bool = False
    x0: object = None
    n_integers: int = 0
    defined: list = field(default_factory=list)
    pairs: dict = field(default_factory=dict)
    sets: list = field(default_factory=list)

    def values(self, x):
        """The rows, then the objective."""
        x = [*map(float, x)]
        for e in self.defined:
            x.append(value(e, x))
        return np.array([value(e, x) for e in (*(row[1] for row in self.rows), self.objective or 0)], float)

    def _row_bound(self, i):
        if i not in self.pairs:
            return _bound(self.rows[i][0], self.rows[i][2])
        lower, upper = (np.broadcast_to(side, self.n)[self.pairs[i]] for side in (self.lower, self.upper))
        return "5", int(lower > -INF) + 2 * int(upper < INF), int(self.pairs[i]) + 1

    def _suffixes(self):
        members = [
            (int(j), number if kind == 1 else -number, float(place))
            for number, (kind, own) in enumerate(self.sets, 1)
            for place, j in enumerate(own, 1)
        ]
        numbers, weights = ([("", member[0], member[k]) for member in members] for k in (1, 2))
        return [("S", 0, len(members), "sosno"), *numbers, ("S", 4, len(members), "ref"), *weights] if members else []

    def _body(self, imported):
        uses, patterns = [], []
        functions = [("V", self.n + k, 0, 0, e) for k, e in enumerate(self.defined)]
        functions += [("C", i, row[1]) for i, row in enumerate(self.rows)]
        functions += [] if self.objective is None else [("O", 0, int(self.maximize), self.objective)]
        body = []
        for *opening, e in functions:
            records = list(_records(e, imported))
            read = {record[1] for record in records if record[0] == "v"}
            used = set().union(*({j} if j < self.n else uses[j - self.n] for j in read))
            (uses if opening[0] == "V" else patterns).append(used)
            body += [opening, *records]
        body = [*(("F", k, 1, -1, name) for name, k in imported.items()), *self._suffixes(), *body]
        if self.x0 is not None:
            body += [("x", self.n), *(("", j, float(v)) for j, v in enumerate(self.x0))]
        body += [("r",), *map(self._row_bound, range(len(self.rows)))]
        body += [("b",), *map(_bound, *(np.broadcast_to(side, self.n) for side in (self.lower, self.upper)))]
        counts = np.bincount([j for used in patterns[: len(self.rows)] for j in used], minlength=self.n)
        body += [("k", self.n - 1), *(("", int(count)) for count in np.cumsum(counts)[:-1])]
        for i, used in enumerate(patterns):
            opening = ("J", i) if i < len(self.rows) else ("G", 0)
            body += [(*opening, len(used)), *(("", j, 0.0) for j in sorted(used))] if used else []
        return body, int(counts.sum()), sum(map(len, patterns[len(self.rows) :]))

    def nl(self, form="g", order="<"):
        body, nnz, gradient_nnz = self._body(imported := {})
        n, m, n_objectives = self.n, len(self.rows), int(self.objective is not None)
        pairs = f" 0 {len(self.pairs)}" if self.pairs else ""
        header = (
            f"{form}3 1 1 0\n {n} {m} {n_objectives} 0 0\n {m} {n_objectives}{pairs}\n 0 0\n {n} {n} {n}\n"
            f" 0 {len(imported)} {0 if form == 'g' else 1 if order == '<' else 2} 1\n 0 0 {self.n_integers} 0 0\n"
            f" {nnz} {gradient_nnz}\n 0 0\n {len(self.defined)} 0 0 0 0\n"
        )
        if form == "g":
            body = [("h", f"{len(r[1].encode())}:{r[1]}") if r[0] == "h" else r for r in body]
            lines = (r[0] + " " * r[0].isdigit() + " ".join(map(str, r[1:])) + "\n" for r in body)
            return (header + "".join(lines)).encode()

        def packed(letter, *fields):
            whole = "h" if letter == "o" and form != "b" else "q" if form == "h" else "i"
            return letter.encode() + b"".join(
                packed("", len(f.encode())) + f.encode()
                if isinstance(f, str)
                else struct.pack(order + ("d" if isinstance(f, float) else whole), f)
                for f in fields
            )

        return header.encode() + b"".join(packed(*record) for record in body)

    def write(self, path, columns=None, rows=None):
        path.write_bytes(self.nl())
        for suffix, names in (".col", columns), (".row", rows):
            if names:
                path.with_suffix(suffix).write_text("\n".join(names) + "\n", encoding="utf-8")
        return path

    def compile(self, columns=None, rows=None):
        return compile_file(parse(self.nl(), "test"), "test", columns, rows)

    def load(self, columns=None, rows=None):
        return ccsolve.Model(self.compile(columns, rows))
