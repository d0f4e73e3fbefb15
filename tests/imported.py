"""The tests' library of imported functions, and models that use it or plain algebra in its place."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from algebra import INF, Expr, Program, call, exp, log, total, variables

GAS = "gas #\n\xe9"  # with all that could end a field


def build_library(folder):
    """Compile the library. Where the tests run without a compiler, CCSOLVE_TEST_LIBRARY names one built elsewhere."""
    if built := os.environ.get("CCSOLVE_TEST_LIBRARY"):
        return built
    if not (compiler := shutil.which("cc") or shutil.which("gcc")):
        pytest.skip("needs GCC or clang, or a library of imported functions in CCSOLVE_TEST_LIBRARY")
    path = Path(folder, "functions.dll" if os.name == "nt" else "functions.so")
    subprocess.run(
        [compiler, "-shared", "-fPIC", Path(__file__).with_name("functions.c"), "-o", path, "-lm"], check=True
    )
    return str(path)


def in_algebra(name, *arguments):
    if name == "mix":
        a, phase, b, c = arguments
        return (2 if phase == GAS else 1) * a * a * exp(b) * c
    if name == "squares":
        return 0.5 * total([a * a for a in arguments])
    return log(*arguments) if name == "logarithm" else arguments[0] ** (1 / 3)


def chain(n, f=call):
    """Many calls of each shape; nested, shared, constant and repeated arguments; and a call in a branch."""
    x, shared = variables(n), Expr("v", n)
    rows = [(3.0, f("mix", x[i], GAS if i % 2 else "oil", 0.1 * x[i + 1], 1.5) + x[i + 1], 3.0) for i in range(n - 2)]
    rows += [(-INF, f("squares", x[0], 2.0, f("cube_root", x[1] + shared), x[0]) * shared, 50.0)]
    rows += [(-9.0, Expr(35, Expr(22, x[0], 9.0), f("logarithm", x[0] * x[1]), f("logarithm", -x[0])), INF)]
    objective = f("squares", *(v - 1 for v in x[:5])) + f("mix", x[-1], GAS, x[-2], x[0]) + f("cube_root", 8.0)
    return Program(n, rows, objective - f("logarithm", x[-1]), 0.1, 3.0, defined=[f("cube_root", x[2] + x[3])])


def equations(n, f=call):
    """Square, in blocks of two."""
    x, rows = variables(2 * n), []
    for i in range(0, 2 * n, 2):
        before = x[i - 1] if i else 1.0
        rows += [(2.0, f("mix", before, "oil", x[i] - 1, 0.3) + x[i + 1], 2.0)]
        rows += [(0.0, f("cube_root", x[i + 1]) - x[i], 0.0)]
    return Program(2 * n, rows, None, 0.1, 3.0, x0=[1.0] * (2 * n))
