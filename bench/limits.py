"""Whether time limits hold where they are hardest to keep. Exits with 1 if one is overrun.

python bench/limits.py [calls] [searches] [dense_steps] [processes] [--size N]

`calls` times each call that a signal cannot interrupt, on awkward patterns. `searches` gives those patterns to whole
searches. Both count processor time.
"""

import argparse
import contextlib
import faulthandler
import math
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from _common import print_table, timed
from algebra import INF, Expr, Program, exp, sin, total, variables
from problems import feeder, hs071

import ccsolve
from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.linalg.ldl import Ldl
from cc_core.linalg.lu import Lu
from cc_core.linalg.matching import cheapest_matching
from cc_core.solvers.newton import analyse
from cc_core.support.clock import Clock
from ccsolve.certify.infeasibility import prove_by_linear_rows, prove_by_propagation
from ccsolve.presolve.linear import Projection
from ccsolve.presolve.propagation import Tightener
from ccsolve.presolve.structure import RowOrder
from ccsolve.presolve.triangular import Matching

CALL_LIMIT, CALL_ALLOWED = 0.2, 1.0  # seconds on the clock of a call that takes one, and that any call may take
SEARCH_LIMIT, SEARCH_ALLOWED = 1.0, 2.0
HUNG = 120  # seconds, after which a trial shows where it is and ends the program

# The other variables of row i, among n
PATTERNS = {
    "chain": lambda i, n: [i - 1, i + 1],
    "ladder": lambda i, n: [i - 2, i ^ 1, i + 2],
    "star": lambda i, n: [0] if i else range(n),
    "dense rows": lambda i, n: range(n) if i < 5 else [i - 1, i + 1],
    "random": lambda i, n: [i * 7919 % n, (i * i + 1) % n, (i + 1) % n],  # its factors are nearly dense
}


def patterned(pattern, n, kind):
    """A system of `equations`; or inequalities with an objective, that are `linear`, `integer` or `infeasible`."""
    x, rng = variables(n), np.random.default_rng(0)
    rows = []
    for i in range(n):
        others = [x[j] for j in sorted(set(PATTERNS[pattern](i, n)) - {i}) if 0 <= j < n]
        mean = total([float(weight) * v for weight, v in zip(0.5 + rng.random(len(others)), others)]) / len(others)
        if kind == "equations":
            rows.append((1, x[i] + 3 * sin(5 * x[i]) + mean**2, 1))
        else:
            rows.append((1.5, x[i] + mean, 3.5))
    if kind == "infeasible":
        rows.append((-INF, total(x), 0.2 * n))
    objective = None if kind == "equations" else total([(v - float(c)) ** 2 for v, c in zip(x, 3 * rng.random(n))])
    return Program(n, rows, objective, 0, 4, n_integers=n * (kind == "integer"))


def awkward_terms(n):
    """Objectives whose analysis, or whose Hessian, grows faster than they do."""
    x = variables(n)
    short = x[: n // 10]
    recurrence = [exp(-x[0])] + [sin(Expr("v", n + k) + v) for k, v in enumerate(short[1:])]
    yield "square of a sum", Program(n, [], (total(x) - n / 4) ** 2 + total([v * v for v in x]), 0, 1)
    yield "long product", Program(n, [], math.prod(short), 0.5, 2)
    yield "many products", Program(n, [], total([math.prod(x[k : 2 * k + 400]) for k in range(100)]), 0.5, 2)
    yield "long maximum", Program(n, [], Expr(12, *[v * v for v in x]), -1, 1)
    yield "recurrence", Program(n, [], Expr("v", n + len(short) - 1), 0, 1, defined=recurrence)


def processor_time(call):
    faulthandler.dump_traceback_later(HUNG, exit=True)
    begun = time.process_time()
    with contextlib.suppress(TimeoutError, MemoryError):  # these are how a call gives up
        call()
    faulthandler.cancel_dump_traceback_later()
    return time.process_time() - begun


def calls_on(pattern, n):
    square, infeasible, integer = (
        patterned(pattern, n, kind).compile() for kind in ("equations", "infeasible", "integer")
    )
    rng = np.random.default_rng(0)
    entries = 1 + rng.random(len(square.pattern[1]))

    def factorise():
        clock = Clock(CALL_LIMIT)
        Ldl(analyse(square.evaluator, False, clock)).factorise(entries, rng.normal(size=2 * n), False, clock)

    return {
        "term analysis": lambda: TapeEvaluator(square.functions),
        "Hessian set-up": lambda: square.has_hessian,
        "triangular order": lambda: Matching(square, np.ones(n, bool), rng.permutation(n)).blocks(),
        "weighted matching": lambda: cheapest_matching(*square.pattern, entries, math.inf, Clock(CALL_LIMIT)),
        "row order": lambda: RowOrder(square),
        "ordering and LDL'": factorise,
        "ordering and LU": lambda: Lu(*square.pattern, clock := Clock(CALL_LIMIT)).solution(entries, square.x0, clock),
        "proof by propagation": lambda: prove_by_propagation(infeasible, 1e-6, Clock(CALL_LIMIT)),
        "rounding": lambda: Tightener(integer).round_in_turn(
            integer.x0, np.arange(n), integer.bounds, Clock(CALL_LIMIT)
        ),
        "HiGHS, linear": lambda: prove_by_linear_rows(infeasible, 1e-6, Clock(CALL_LIMIT)),
        "HiGHS, integer": lambda: Projection(integer, integer.bounds)(integer.x0, Clock(CALL_LIMIT)),
    }


def calls(n):
    import highspy  # noqa: F401  (imports are no part of these calls)
    import scipy.sparse  # noqa: F401

    for pattern in PATTERNS:
        for name, call in calls_on(pattern, n).items():
            yield f"{name}: {pattern}", CALL_LIMIT, processor_time(call), CALL_ALLOWED
    for name, program in awkward_terms(n):
        problem = program.compile()
        for step, call in {
            "term analysis": lambda problem=problem: TapeEvaluator(problem.functions),
            "Hessian set-up": lambda problem=problem: problem.has_hessian,
        }.items():
            yield f"{step}: {name}", CALL_LIMIT, processor_time(call), CALL_ALLOWED


def searches(n):
    def programs():
        yield "feeder", feeder(200, 10)
        yield from awkward_terms(n)
        for pattern in PATTERNS:
            for kind in "equations", "linear", "infeasible", "integer":
                yield f"{pattern}, {kind}", patterned(pattern, n, kind)

    for name, program in programs():
        model = program.load()
        for function in (ccsolve.solve, ccsolve.explain) if "infeasible" in name else (ccsolve.solve,):
            keywords = {"time_limit": SEARCH_LIMIT} | ({"threads": 1} if function is ccsolve.solve else {})
            taken = processor_time(partial(function, model, **keywords))
            yield f"{function.__name__}: {name}", SEARCH_LIMIT, taken, SEARCH_ALLOWED


def first_search(limit):
    """In a new process, where Ipopt and SciPy are not yet imported."""
    return timed(ccsolve.solve, hs071().load(), time_limit=limit)[1]


def sleeper(model, launch):
    time.sleep(5)
    return launch.x0


def dense_steps(_n):
    import scipy.optimize  # noqa: F401

    for n in 600, 1500:
        weights = np.linspace(1, 50, n)

        def quartic(x, weights=weights):
            offsets = np.frombuffer(x.tobytes()) - 2 * np.sin(weights)  # opaque, so that there is no Hessian
            return weights @ offsets**4, 4 * weights * offsets**3

        keywords = {"bounds": [(-1, 1)] * n, "time_limit": SEARCH_LIMIT, "threads": 1, "local_solver": "slsqp"}
        taken = processor_time(partial(ccsolve.minimize, quartic, np.zeros(n), jac=True, **keywords))
        yield f"SLSQP: {n} variables", SEARCH_LIMIT, taken, SEARCH_ALLOWED


def processes(_n):
    rows = []
    for limit in 0.1, 0.3, 1.0:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows.append(("first search", limit, pool.submit(first_search, limit).result(), limit + 0.15))
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        keywords = {"local_solver": sleeper, "executor": pool, "launch_time_limit": 0.5, "max_launches": 1}
        rows.append(
            ("stuck launch on an executor", 0.5, timed(ccsolve.solve, hs071().load(), "ccgo", **keywords)[1], 4.0)
        )
    return rows


def main():
    groups = {group.__name__: group for group in (calls, searches, dense_steps, processes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(groups), help=f"any of {', '.join(groups)}")
    parser.add_argument("--size", type=int, default=20_000, help="variables of the awkward models")
    arguments = parser.parse_args()
    rows = [row for name in arguments.groups for row in groups[name](arguments.size)]
    print_table(["case", "limit (s)", "taken (s)", "allowed (s)"], rows)
    return any(taken > allowed for *_, taken, allowed in rows)


if __name__ == "__main__":
    sys.exit(main())
