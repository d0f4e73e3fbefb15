"""The AMPL solver protocol, which Pyomo and JuMP speak too: `ccsolve STUB -AMPL key=value ...`."""

import os
import re
import sys
from collections.abc import Iterator

from cc_core.nl.reader import NlFile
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


def read_options(environment: str, arguments: list[str]) -> dict[str, str]:
    """Arguments win over the environment. The `=` is optional, and an argument's value may hold spaces."""
    items, loose = _ITEM.findall(environment), list[str]()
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


def sol_text(problem: Problem, header: NlFile, result: Result, with_rc: bool = False) -> str:
    code = result_code(result)
    lines = [f"ccsolve {__version__}: {printable(result.message)}"]
    if code == 402:  # the words by which JuMP tells a time limit with a feasible point
        lines.append("time limit, feasible solution")
    if result.feasible and header.n_objectives:
        lines.append(f"objective {result.objective:.12g}; {result.n_local_solves} local solves")
    lines.append("")
    duals = [] if result.multipliers is None else result.multipliers.tolist()
    if header.options:
        count = len(header.options) + (0 if header.vbtol is None else 2)
        sizes = problem.n_constraints, len(duals), problem.n_variables, problem.n_variables
        lines += [
            "Options",
            *map(str, (count, *header.options, *sizes)),
            *([] if header.vbtol is None else [repr(header.vbtol)]),
        ]
    else:  # with no sizes, readers take a dual for every row
        duals = duals or [0.0] * problem.n_constraints
    lines += [*map(repr, duals + result.x.tolist()), f"objno 0 {code}"]
    if result.multipliers is not None:
        lines += _suffixes(problem, result, with_rc)
    return "\n".join(lines) + "\n"


def write_sol(stub: str, problem: Problem, header: NlFile, result: Result) -> None:
    with_rc = stub.endswith(".nl")  # AMPL passes a bare stub, and `rc` is a built-in suffix there
    write_atomically(stub_of(find_file(stub)) + ".sol", sol_text(problem, header, result, with_rc))


def run(stub: str, arguments: list[str], for_ampl: bool, wantsol: int) -> None:
    """Solve, and write and print what is wanted."""
    options = read_options(os.environ.get("ccsolve_options", ""), arguments)  # noqa: SIM112  (AMPL's spelling)
    wanted = options.pop("wantsol", str(wantsol))
    if not wanted.isdecimal():
        raise ValueError(f"wantsol must be a whole number, not {wanted!r}")
    problem, header = read_nl(stub)
    result = solve_with_log(problem, options, [] if int(wanted) & 8 or not sys.stdout else [sys.stdout])
    if for_ampl or int(wanted) & 1:
        write_sol(stub, problem, header, result)
    for bit, names, values in (2, problem.variable_names, result.x), (4, problem.constraint_names, result.multipliers):
        if not for_ampl and int(wanted) & bit and values is not None:
            sys.stdout.writelines(f"{printable(name)} {value:.12g}\n" for name, value in zip(names, values))
