"""Mutate generated .nl files and drive the whole core with what still loads.

    python tests/fuzz.py SECONDS [SEED]

Only ModelError may come of a bad file. Under a build with CCSOLVE_CHECKS=1 (see docs/architecture.md)
the sanitizers also see every bad access. The input at hand is kept in fuzz-case.nl.
"""

import itertools
import os
import pickle
import re
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from imported import build_library, chain, equations
from problems import OPERATORS, bratu, hs071, plants, random_problem

import ccsolve
from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.simd.kernels import instruction_sets
from cc_core.support.clock import Clock
from ccsolve.certify.cases import prove_by_cases
from ccsolve.disjunctive.solver import OnSides
from ccsolve.local.blocks import BlockNewton
from ccsolve.local.newton import Barrier, GaussNewton
from ccsolve.local.protocol import Task
from ccsolve.model.sources.nl_file import compile_file, parse
from ccsolve.presolve.propagation import Tightener, domain_problem

TOKENS = [
    *b"0 1 2 -1 3 64 128 255 65536 2147483647 4294967296 1e308 -1e308 1e-320 inf -inf 0.5".split(),
    b"9" * 30,
    b"",
]
RECORDS = [
    b"S0 1 sosno\n0 0\n",
    b"S0 3 sosno\n0 -1\n1 -1\n2 -1\n",
    b"S4 2 ref\n0 1.5\n2 -1\n",
    b"S0 1 sos\n0 17\n",
    b"5 3 1\n",
    b"F1 1 -1 squares\n",
    b"f1 0\n",
    b"f0 2\nh0:\n",
    b"S5 1 scale\n0 2.5\n",
    b"S4 1 scaling_factor\n0 2.5\n",
    b"d1\n0 1\n",
    b"x1\n0 1e300\n",
    b"o54\n0\n",
    b"o11\n1\n",
    b"o64\n1\nn2\n",
    b"V9 1 0\n0 2\n",
    b"s7\n",
    b"l9\n",
    b"h3:a#b\n",
    b"f0 1\n",
    b"K1\n1\n",
    b"o35\n",
    b"o5\n",
    b"o77\n",
]


def seeds(rng):
    problems = [
        hs071(x0=[1, 5, 5, 1]),
        plants(3, 2),
        bratu(3),
        *(random_problem(rng, 4, 2, code, 2) for code in OPERATORS),
    ]
    for _ in range(len(problems) // 8):
        sets = [(2, rng.permutation(4)[:3]), (1, [4, 5])]
        problems += [chain(5), equations(2), replace(chain(6), pairs={0: 1, 4: 0}, sets=sets)]
        problems += [replace(plants(3, 2), pairs={0: 2, 1: 0}), replace(hs071(), sets=sets[:1], upper=np.inf)]
    return [p.nl(*form) for p in problems for form in [("g",)] * 4 + [("b", "<"), ("z", ">"), ("h", "<")]]


def mutate(data, corpus, rng):
    def pick(items):
        return items[rng.integers(len(items))]

    for _ in range(rng.geometric(0.5)):
        kind, at = rng.integers(9), int(rng.integers(len(data) + 1))
        pattern = (rb"-?[\d.]+", rb"(?<=\nn)\S+", rb"(?<=\no)\d+", rb"(?<=\nv)\d+", rb"\n")[min(kind, 4)]
        start, end = pick(spans) if (spans := [match.span() for match in re.finditer(pattern, data)]) else (at, at)
        if kind < 4:
            data = (
                data[:start] + (pick(TOKENS) if kind < 2 else b"%d" % rng.integers(82 if kind == 2 else 7)) + data[end:]
            )
        elif kind == 4:
            data = data[:end] + pick(RECORDS) + data[end:]
        elif kind == 5:
            data = data[:at] + rng.bytes(1) + data[at + 1 :]
        elif kind == 6:
            data = data[:at] + pick([b"\xff\xff\xff\x7f", b"\xff" * 4, b"\0" * 4, b"\x01\0\0\0"]) + data[at + 4 :]
        elif kind == 7:
            data = data[:at] + data[at + int(rng.geometric(0.02)) :]
        else:
            other = pick(corpus)
            data = (
                data[:end]
                + other[(start := int(rng.integers(len(other)))) : start + int(rng.geometric(0.02))]
                + data[end:]
            )
    return data


def exercise(data, rng):
    """Whether the file loaded."""
    try:
        problem = compile_file(parse(data, "case"), "case", None, None)
    except ccsolve.ModelError:
        return False
    problem = replace(problem, evaluator=TapeEvaluator(problem.functions, rng.choice(instruction_sets()).item()))
    model, n, m = ccsolve.Model(problem), problem.n_variables, problem.n_constraints
    x = rng.normal(size=(5, n)) * rng.choice([0, 1, 1, 1e3, 1e200], (5, 1))
    values = np.append(model.constraints(x[0]), model.objective(x[0]))
    assert values.shape == problem.original_values(x[0]).shape
    for matrix in model.jacobian(x[0]), model.hessian(x[1], rng.normal(size=m)):
        matrix.check_format()
    model.gradient(x[2])
    ccsolve.submodel(model, rng.random(m) < 0.5, x[3], [0]).model.jacobian([1.0])
    domain_problem(problem)
    if not problem.crossed_bounds():
        rule, quadratic = (
            rng.choice(["basic", "sum", "dbavg", "dbmax", "fdfar", "fdnear"]).item(),
            [None, "nonlinear"][rng.integers(2)],
        )
        ccsolve.consensus(model, x[: rng.integers(1, 6)], rule, quadratic=quadratic, max_iterations=3, threads=1)
        Tightener(problem)(problem.bounds)
        task = Task(x0=x[4], bounds=problem.bounds, clock=Clock(5))
        (Barrier if rng.random() < 0.5 else GaussNewton)(max_iterations=4)(problem, task)
        if problem.calls:
            BlockNewton(effort=1e-4)(problem, task)
            assert pickle.loads(pickle.dumps(problem)).max_violation(x[0]) == problem.max_violation(x[0])
        if problem.disjunctions:
            assert model.max_violation(x[0]) >= 0
            OnSides(Barrier(max_iterations=2), is_penalised=rng.random() < 0.5)(problem, task)
            prove_by_cases(problem, 1e-6, task.clock, int(rng.integers(1, 3)))
    return True


def fuzz(seed, go_on, keep=None):
    """The numbers of files tried and loaded."""
    rng = np.random.default_rng(seed)
    corpus, n_loaded = seeds(rng), 0
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, AMPLFUNC=build_library(folder)),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
    ):
        warnings.simplefilter("ignore")
        for count in itertools.count():
            if not go_on(count):
                return count, n_loaded
            data = mutate(corpus[rng.integers(len(corpus))], corpus, rng)
            if keep:
                keep.write_bytes(data)
            if exercise(data, rng):
                n_loaded += 1
                if rng.random() < 0.05:  # so that mutations build on each other
                    corpus.append(data)


if __name__ == "__main__":
    end = time.monotonic() + float(sys.argv[1])
    tried, loaded = fuzz(
        int(sys.argv[2]) if sys.argv[2:] else 0, lambda _: time.monotonic() < end, Path("fuzz-case.nl")
    )
    print(f"{tried} files, {loaded} of them loaded; no finding")
