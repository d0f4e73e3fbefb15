"""Models from AMPL .nl files, with their .col and .row names."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.expression.calls import Call
from cc_core.nl.libraries import Argument, Libraries
from cc_core.nl.reader import NlFile
from cc_core.support.bounds import Bounds
from cc_core.support.errors import ModelError
from cc_core.support.files import read_bytes, read_lines
from cc_core.support.memory import TooLarge
from ccsolve.model.disjunctions import Disjunctions
from ccsolve.model.problem import Problem

_COMPRESSED = ("", ".gz", ".xz", ".bz2")
_FROM_LP = "read it with SCIP or JuMP and write that model to a file named MODEL.nl"
_HOW_TO_CONVERT = {
    ".mod": "in AMPL, run 'model MODEL.mod; option auxfiles rc; write gMODEL;'",
    ".gms": "in GAMS, solve it with the CONVERT solver and the option 'AmplNL MODEL.nl'",
    ".lp": _FROM_LP,
    ".mps": _FROM_LP,
    ".py": "in Pyomo, call model.write('MODEL.nl'), or pass the model itself to ccsolve.solve",
    ".jl": 'in JuMP, call write_to_file(model, "MODEL.nl")',
}


def find_file(path: str) -> str:
    """Return the file that a path or an AMPL stub means."""
    if _suffix(path) == ".nl":
        return path
    for candidate in [path + ".nl" + ending for ending in _COMPRESSED]:
        if os.path.isfile(candidate) and not (os.path.isfile(path) and _suffix(path)):
            return candidate
    if _suffix(path) in _HOW_TO_CONVERT:
        raise ModelError(f"{path}: ccsolve reads .nl files. To make one, {_HOW_TO_CONVERT[_suffix(path)]}.")
    return path


def _uncompressed_name(path: str) -> str:
    root, ending = os.path.splitext(path)
    return root if ending.lower() in _COMPRESSED else path


def _suffix(path: str) -> str:
    return os.path.splitext(_uncompressed_name(path))[1].lower()


def stub_of(path: str) -> str:
    """Return the path without `.nl` and what follows it."""
    return _uncompressed_name(path)[:-3] if _suffix(path) == ".nl" else path


def _read_names(path: str, count: int, n_optional: int, what: str) -> list[str] | None:
    if not os.access(path, os.F_OK):
        return None
    try:
        names = read_lines(path)
        if count <= len(names) <= count + n_optional:
            return names[:count]
        fault = f"has {len(names)} names for {count} {what}"
    except UnicodeDecodeError:
        fault = "is neither UTF-8 nor UTF-16 (save it as UTF-8)"
    except ModelError as error:
        fault = f"is unreadable ({error})"
    warnings.warn(f"{path} {fault}; its names are not used", stacklevel=4)
    return None


def parse(data: bytes, origin: str, find_call: Callable[[str, list[Argument]], Call] | None = None) -> NlFile:
    data = data if data[:1].isalpha() else data.lstrip()
    find_call = find_call or Libraries()
    try:
        content = NlFile(data, find_call)
        if not content.stray:
            return content
        # The file contradicts itself. The AMPL Solver Library defines the format, so its reading wins.
        function, variable = min(content.stray)
        place = f"constraint {function}" if function < content.functions.m else "the objective"
        warnings.warn(
            f"{origin}: {place} uses variable {variable}, which the header and the sparsity pattern both leave out; "
            "it counts as 0 there, as in the AMPL Solver Library",
            stacklevel=4,
        )
        return NlFile(data, find_call, content.stray)
    except (ModelError, TooLarge) as error:
        raise ModelError(f"{origin}: {error}") from None


def _pairs(content: NlFile, problem: Problem) -> Disjunctions:
    """Read the complementary pairs. A row that complements a fixed variable may have any value."""
    lower, upper = problem.bounds
    pairs = [pair for pair in content.pairs if lower[pair[1]] < upper[pair[1]]]
    rows, partners = (np.array([pair[k] for pair in pairs], np.intp) for k in (0, 1))
    names = [f"{problem.constraint_names[i]} complements {problem.variable_names[j]}" for i, j, _ in pairs]
    zeros = np.array([pair[2] for pair in pairs])
    return Disjunctions.of_pairs(names, partners, problem.bounds.take(partners), problem.n_variables + rows, zeros)


def _sets(content: NlFile, problem: Problem, origin: str) -> Iterator[Disjunctions]:
    """Read the sets. A positive `sosno` means type 1, and a negative one type 2. Writers leave out a `ref` of zero."""
    members: dict[float, list[tuple[float, int]]] = {}
    for j, number in content.set_numbers.items():
        if number:
            members.setdefault(number, []).append((content.set_weights.get(j, 0.0), j))
    for number, own in members.items():
        weights, variables = zip(*sorted(own))
        width = 1 if number > 0 else 2
        names = problem.variable_names
        name = f"SOS{width} {abs(number):g} ({names[variables[0]]} to {names[variables[-1]]})"
        if width == 2 < len(own) and len(set(weights)) < len(own):
            raise ModelError(f"{origin}: the members of {name!r} have no order: each needs a `ref` of its own")
        yield Disjunctions.of_set(name, width, np.array(variables, np.intp))


def compile_file(
    content: NlFile, origin: str, variable_names: Sequence[str] | None, constraint_names: Sequence[str] | None
) -> Problem:
    try:
        evaluator = TapeEvaluator(content.functions)
    except TooLarge as error:
        raise ModelError(f"{origin}: {error}") from None
    problem = Problem(
        evaluator,
        Bounds(content.lower, content.upper),
        Bounds(content.row_lower, content.row_upper),
        start=content.x0 if content.has_start else None,
        integrality=content.is_integer,
        maximize=content.maximize,
        scaling_factors=content.scaling_factors,
        given_variable_names=variable_names,
        given_constraint_names=constraint_names,
    )
    if not (content.pairs or content.set_numbers):
        return problem
    parts = _pairs(content, problem), *_sets(content, problem, origin)
    return replace(problem, disjunctions=Disjunctions.joined(parts))


def read_nl(path: str, libraries: Libraries | None = None) -> tuple[Problem, NlFile]:
    """Return the model, and the parsed file for the header fields that a .sol file repeats."""
    path = find_file(path)
    content = parse(read_bytes(path), path, libraries)
    stub = stub_of(path)
    columns = _read_names(stub + ".col", content.functions.n, 0, "variables")
    rows = _read_names(stub + ".row", content.functions.m, content.n_objectives, "constraints")
    return compile_file(content, path, columns, rows), content
