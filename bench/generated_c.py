"""Time a whole consensus iteration beside CasADi's generated C for the constraints and their Jacobian alone.

The C is compiled with `cc -O3 -march=native` and timed in a C loop. Compiling is off the clock, and the libraries
are kept between runs. Our time is that of `ccsolve.consensus`, with the cost of the call, over its iterations.
"""

import argparse
import bz2
import ctypes
import gzip
import hashlib
import lzma
import statistics
import subprocess
from pathlib import Path

import casadi
import numpy as np
from _common import add_folder_arguments, model_files, print_table, timed

import ccsolve
from ccsolve.model.model import problem_of

N_POINTS = 64
ITERATIONS = 30
TRIES = 5
MIN_NONLINEAR_ROWS = 21
MAX_NONZEROS = 5000
MAX_INSTRUCTIONS = 20_000  # the compiler takes minutes on longer functions
OPENERS = {".xz": lzma.open, ".gz": gzip.open, ".bz2": bz2.open}
DRIVER = """
void sweep(const double *points, int n, int count, int rounds, double *values, double *jacobian) {
  double *results[] = {values, jacobian};
  for (int k = 0; k < rounds * count; k++) {
    const double *point = points + k % count * n;
    constraints(&point, results, 0, 0, 0);
  }
}
"""


def casadi_function(path, cache):
    """Return the constraints and their Jacobian as scalar code, with common subexpressions shared."""
    plain = cache / "model.nl"
    with OPENERS.get(path.suffix, open)(path, "rb") as file:
        plain.write_bytes(file.read())
    nlp = casadi.NlpBuilder()
    nlp.import_nl(str(plain))
    x = casadi.SX.sym("x", len(nlp.x))
    values = casadi.Function("graph", [casadi.vertcat(*nlp.x)], [casadi.vertcat(*nlp.g)]).expand()(x)
    return casadi.Function("constraints", [x], [casadi.densify(values), casadi.jacobian(values, x)], {"cse": True})


def compiled(function, cache):
    generator = casadi.CodeGenerator("constraints")
    generator.add(function)
    code = generator.dump() + DRIVER
    library = cache / f"{hashlib.sha256(code.encode()).hexdigest()}.so"
    if not library.exists():
        command = ["cc", "-O3", "-march=native", "-shared", "-fPIC", "-x", "c", "-", "-o", library, "-lm"]
        subprocess.run(command, input=code, text=True, check=True)
    return ctypes.CDLL(str(library.resolve())).sweep


def time_consensus(model, starts):
    """Return the seconds for one iteration of one point, or None if the runs end too soon to be timed."""
    options = {"augment": 0, "alpha": 0, "beta": 0, "max_iterations": ITERATIONS, "threads": 1}
    runs = [timed(ccsolve.consensus, model, starts, **options) for _ in range(TRIES)]
    iterations = runs[0][0].iterations
    return min(seconds for _, seconds in runs) / np.sum(iterations) if np.mean(iterations) >= ITERATIONS / 2 else None


def time_generated(model, function, starts, cache):
    """Return the seconds for one evaluation at one point."""
    sweep = compiled(function, cache)
    values = np.empty(function.nnz_out(0))
    jacobian = np.empty(function.nnz_out(1))
    points, *results = (ctypes.c_void_p(array.ctypes.data) for array in (starts, values, jacobian))
    seconds = min(timed(sweep, points, model.n_variables, N_POINTS, ITERATIONS, *results)[1] for _ in range(TRIES))
    np.testing.assert_allclose(values, model.constraints(starts[-1]), rtol=1e-6, atol=1e-8)
    return seconds / (N_POINTS * ITERATIONS)


def measure(path, cache):
    """Return a row of the table, or None for a model that the comparison does not suit."""
    model = ccsolve.load(path)
    problem = problem_of(model)
    n_nonzeros = len(problem.pattern[1])
    if (problem.degrees[:-1] > 1).sum() < MIN_NONLINEAR_ROWS or n_nonzeros >= MAX_NONZEROS:
        return None
    centre = problem.bounds.clip(np.zeros(model.n_variables))
    box = problem.bounds.clip(centre - 1), problem.bounds.clip(centre + 1)
    starts = np.random.default_rng(0).uniform(*box, (N_POINTS, model.n_variables))
    try:
        function = casadi_function(path, cache)
    except RuntimeError:  # CasADi reads only some of the format
        return None
    if function.n_instructions() > MAX_INSTRUCTIONS or not np.isfinite(model.constraints(starts[-1])).all():
        return None
    many = time_consensus(model, starts)
    one = time_consensus(model, starts[0])
    if many is None or one is None:
        return None
    theirs = time_generated(model, function, starts, cache)
    return path.name.split(".")[0], n_nonzeros, round(1e9 * theirs), theirs / many, theirs / one


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_folder_arguments(parser)
    parser.add_argument("--most", type=int, default=30, help="stop after so many models")
    parser.add_argument("--cache", type=Path, default=Path("build", "generated_c"), help="keeps the libraries")
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    rows = []
    for path, _ in model_files(arguments):
        if row := measure(path, arguments.cache):
            rows.append(row)
        if len(rows) == arguments.most:
            break
    if not rows:
        parser.exit(1, "no model suits this comparison\n")
    means = [statistics.geometric_mean(row[column] for row in rows) for column in (-2, -1)]
    header = "Model", "Nonzeros", "Generated C, ns", f"Our speed, {N_POINTS} points", "One point"
    print_table(header, [*rows, ("Geometric mean", "", "", *means)])


if __name__ == "__main__":
    main()
