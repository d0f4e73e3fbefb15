"""The AMPL solver protocol, which Pyomo and JuMP speak too: `ccsolve STUB -AMPL key=value ...`."""

import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass

from cc_core.nl.libraries import Libraries, split_paths
from cc_core.support.files import write_atomically
from ccsolve._version import __version__
from ccsolve.interfaces.log import solve_with_log
from ccsolve.interfaces.suffixes import bound_duals
from ccsolve.model.problem import Problem
from ccsolve.model.sources.nl_file import find_file, read_nl, stub_of
from ccsolve.results.report import is_solved, printable
from ccsolve.results.result import Result

_ALIASES = {"timelim": "time_limit", "timelimit": "time_limit"}
_ITEM = re.compile(r"""([^\s=]+)\s*=?\s*("[^"]*"|'[^']*'|\S*)""")


@dataclass(frozen=True)
class SolFormat:
    """What the reader of a .sol file expects. The defaults are Pyomo's."""

    n_rows: int
    options: tuple[int, ...] = (1, 1, 0)  # repeated from the first line of the .nl file, as is `vbtol`
    vbtol: float | None = None
    with_rc: bool = True
    ends_with_values: bool = False  # no result code or suffix follows the duals and the point


def read_options(environment: str, arguments: list[str]) -> dict[str, str]:
    """Arguments win over the environment. The `=` is optional, and an argument's value may hold spaces."""
    items = _ITEM.findall(environment)
    loose = list[str]()
    for argument in [*arguments, None]:
        if argument is None or re.match(r"[\w.-]+=.", argument):
            items += _ITEM.findall(" ".join(loose)) + ([tuple(argument.split("=", 1))] if argument else [])
            loose.clear()
        else:
            loose.append(argument)
    return {_ALIASES.get(key.lower(), key.lower()): value.strip("\"'") for key, value in items}


def result_code(result: Result) -> int:
    if is_solved(result):
        return 0
    if result.status in ("infeasible", "unbounded"):
        return 200 if result.status == "infeasible" else 300
    return (400 if result.feasible else 470) + {"interrupted": 1, "time_limit": 2}.get(result.status, 3)


def _suffixes(problem: Problem, result: Result, with_rc: bool) -> Iterator[str]:
    for name, duals in bound_duals(problem, result.optima[0]).items():
        if duals and (with_rc or name != "rc"):
            yield from (f"suffix 4 {len(duals)} {len(name) + 1} 0 0", name)
            yield from (f"{j} {dual!r}" for j, dual in duals.items())


def sol_text(problem: Problem, result: Result, form: SolFormat) -> str:
    code = result_code(result)
    lines = [f"ccsolve {__version__}: {printable(result.message)}"]
    if code == 402:  # the words by which JuMP tells a time limit with a feasible point
        lines.append("time limit, feasible solution")
    if result.feasible and problem.has_objective:
        lines.append(f"objective {result.objective:.12g}; {result.n_local_solves} local solves")
    lines.append("")
    duals = [] if result.multipliers is None else result.multipliers[: form.n_rows].tolist()
    if form.ends_with_values or not form.options:  # readers that see no sizes take a dual for every row
        duals = duals or [0.0] * form.n_rows
    if form.options:
        count = len(form.options) + (0 if form.vbtol is None else 2)
        sizes = form.n_rows, len(duals), problem.n_variables, problem.n_variables
        lines += ["Options", *map(str, (count, *form.options, *sizes))]
        lines += [] if form.vbtol is None else [repr(form.vbtol)]
    lines += map(repr, duals + result.x.tolist())
    if not form.ends_with_values:
        lines.append(f"objno 0 {code}")
        lines += [] if result.multipliers is None else _suffixes(problem, result, form.with_rc)
    return "\n".join(lines) + "\n"


def _read_flags(words: list[str]) -> tuple[dict[str, str], list[str]]:
    """Separate the AMPL Solver Library's flags, by their letters, from the stub and the options."""
    flags: dict[str, str] = {}
    others: list[str] = []
    rest = iter(words)
    for word in rest:
        if word in ("-s", "-e") or word.startswith("-AMPL"):
            flags[word[1]] = word
        elif word.startswith(("-o", "-i")):
            flags[word[1]] = word[2:] or next(rest, "")
            if not flags[word[1]]:
                raise ValueError(f"{word} needs a file")
        elif word.startswith("-") and not others:
            raise ValueError(f"unknown flag {word!r}; a stub takes -AMPL, -s, -e, -oFILE and -iLIBRARY")
        else:
            others.append(word)
    if not others:
        raise ValueError("no model is named")
    return flags, others


def run(words: list[str]) -> None:
    """Solve, and write and print what is wanted."""
    flags, (stub, *arguments) = _read_flags(words)
    for_ampl = "A" in flags
    options = read_options(os.environ.get("ccsolve_options", ""), arguments)  # noqa: SIM112  (AMPL's spelling)
    wanted = options.pop("wantsol", "0")
    if not wanted.isdecimal() or int(wanted) > 15:
        raise ValueError(f"wantsol must be a whole number up to 15, not {wanted!r}")
    problem, header = read_nl(stub, Libraries(split_paths(flags.get("i", ""))))
    result = solve_with_log(problem, options, [] if int(wanted) & 8 or not sys.stdout else [sys.stdout])
    if flags.keys() & {"A", "s", "o"} or int(wanted) & 1:
        form = SolFormat(
            problem.n_constraints,
            header.options,
            header.vbtol,
            with_rc=stub.endswith(".nl"),  # AMPL passes a bare stub, and `rc` is a built-in suffix there
            ends_with_values="o" in flags and not (for_ampl or header.wants_suffixes),  # CasADi reads from the end
        )
        write_atomically(flags.get("o") or stub_of(find_file(stub)) + ".sol", sol_text(problem, result, form))
    for bit, names, values in (2, problem.variable_names, result.x), (4, problem.constraint_names, result.multipliers):
        if not for_ampl and int(wanted) & bit and values is not None:
            sys.stdout.writelines(f"{printable(name)} {value:.12g}\n" for name, value in zip(names, values))
