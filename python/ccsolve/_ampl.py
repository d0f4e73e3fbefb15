"""The AMPL solver protocol, which Pyomo and JuMP speak too: `ccsolve STUB -AMPL key=value ...`."""

import os
import re
from collections.abc import Iterator

import numpy as np

from cc_core._nl import NlFile
from ccsolve._flat import run_flat
from ccsolve._version import __version__
from ccsolve.model.files import write_atomically
from ccsolve.model.model import Model
from ccsolve.model.nl_file import find_file, read_nl, stub_of
from ccsolve.run.optima import reduced_costs
from ccsolve.run.report import is_solved, printable, summary
from ccsolve.run.result import Result

_ALIASES = {"timelim": "time_limit", "timelimit": "time_limit", "max_wall_time": "time_limit"}
_ITEM = re.compile(r"""([^\s=]+)\s*=?\s*("[^"]*"|'[^']*'|\S*)""")


def read_options(environment: str, arguments: list[str]) -> dict[str, str]:
    """Arguments win over the environment. The `=` is optional, and an argument's value may hold spaces."""
    items, loose = _ITEM.findall(environment), list[str]()
    for argument in [*arguments, None]:
        if argument is None or re.match(r"[\w-]+=.", argument):
            items += _ITEM.findall(" ".join(loose)) + ([tuple(argument.split("=", 1))] if argument else [])
            loose.clear()
        else:
            loose.append(argument)
    return {_ALIASES.get(key.lower(), key.lower()): value.strip("\"'") for key, value in items}


def result_code(result: Result, model: Model) -> int:
    if is_solved(result, model):
        return 0
    if result.status in ("infeasible", "unbounded"):
        return 200 if result.status == "infeasible" else 300
    return (400 if result.feasible else 470) + {"interrupted": 1, "time_limit": 2}.get(result.status, 3)


def _bound_duals(model: Model, result: Result) -> Iterator[str]:
    costs = reduced_costs(model, result.optima[0])
    for name, sign, bound in ("ipopt_zL_out", 1, model.lower), ("ipopt_zU_out", -1, model.upper):
        if (places := np.flatnonzero((sign * model._sense * costs > 0) & np.isfinite(bound))).size:
            yield from (f"suffix 4 {len(places)} {len(name) + 1} 0 0", name)
            yield from (f"{j} {float(costs[j])!r}" for j in places)


def sol_text(model: Model, header: NlFile, result: Result) -> str:
    code = result_code(result, model)
    lines = [f"ccsolve {__version__}: {printable(result.message)}"]
    if code == 402:  # the words by which JuMP tells a time limit with a feasible point
        lines.append("time limit, feasible solution")
    if result.feasible and header.n_objectives:
        lines.append(f"objective {result.objective:.12g}; {result.n_local_solves} local solves")
    lines.append("")
    duals = [] if result.multipliers is None else result.multipliers.tolist()
    if header.options:
        count = len(header.options) + (0 if header.vbtol is None else 2)
        sizes = model.n_constraints, len(duals), model.n_variables, model.n_variables
        lines += [
            "Options",
            *map(str, (count, *header.options, *sizes)),
            *([] if header.vbtol is None else [repr(header.vbtol)]),
        ]
    else:  # with no sizes, readers take a dual for every row
        duals = duals or [0.0] * model.n_constraints
    lines += [*map(repr, duals + result.x.tolist()), f"objno 0 {code}"]
    if result.multipliers is not None:
        lines += _bound_duals(model, result)
    return "\n".join(lines) + "\n"


def run(stub: str, arguments: list[str], for_ampl: bool, wantsol: int) -> str:
    """Solve, write the .sol file if it is wanted, and return what to print."""
    options = read_options(os.environ.get("ccsolve_options", ""), arguments)  # noqa: SIM112  (AMPL's spelling)
    wanted = options.pop("wantsol", str(wantsol))
    if not wanted.isdecimal():
        raise ValueError(f"wantsol must be a whole number, not {wanted!r}")
    model, header = read_nl(stub)
    result = run_flat(model, options)
    if for_ampl or int(wanted) & 1:
        write_atomically(stub_of(find_file(stub)) + ".sol", sol_text(model, header, result))
    lines = [] if for_ampl or int(wanted) & 8 else [summary(result)]
    for bit, names, values in (2, model.variable_names, result.x), (4, model.constraint_names, result.multipliers):
        if not for_ampl and int(wanted) & bit and values is not None:
            lines += [f"{printable(name)} {value:.12g}" for name, value in zip(names, values)]
    return "\n".join(lines)
