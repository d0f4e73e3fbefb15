"""The commands that people type: `ccsolve solve`, `feasible`, `all`, `check` and `explain`."""

import argparse
import contextlib
import json
import os
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from cc_core.support.system import flush_c_output
from ccsolve._version import __version__
from ccsolve.api.explain import TIME_LIMIT, explain
from ccsolve.api.solve import checked_start
from ccsolve.interfaces import check
from ccsolve.interfaces.solver_options import solve_with_options
from ccsolve.interfaces.start_file import read_start
from ccsolve.methods import METHODS
from ccsolve.model.problem import Problem
from ccsolve.model.sources.load import load_problem
from ccsolve.results.report import summary
from ccsolve.results.result import to_json
from ccsolve.search.settings import Settings

_COMMANDS = {
    "solve": "find the best optimum",
    "feasible": "find a feasible point",
    "all": "find every solution, or every local optimum",
    "check": "report sizes, structure, and what fails at the start point",
    "explain": "say why there is no feasible point, and what would mend the model",
}
_FLAGS = {
    "method": ("NAME", f"the search method: {', '.join(METHODS)}; default auto"),
    "time-limit": ("SECONDS", "the time limit; by default the method stops by its own rule"),
    "max-launches": ("N", "the largest number of launches of a local solver"),
    "target": ("VALUE", "stop at a feasible point whose objective is this good"),
    "gap": ("VALUE", "have SCIP bound the optimum, and stop within this relative gap of the bound"),
    "tolerance": ("VALUE", "the largest violation of a feasible point; default 1e-6"),
    "seed": ("N", "the seed of the random numbers; default 0"),
    "threads": ("N", "the number of threads; by default OMP_NUM_THREADS or all cores"),
    "local-solver": ("NAME", "the local solver: ipopt, slsqp, barrier or gauss-newton"),
    "checkpoint": ("FILE", "write each new best point to this file"),
}
_EXPLAIN_FLAGS = {
    "time-limit": ("SECONDS", f"the time limit; default {TIME_LIMIT:g}"),
    "tolerance": _FLAGS["tolerance"],
    "seed": _FLAGS["seed"],
}
_EPILOG = """As an AMPL solver: ccsolve STUB -AMPL [key=value ...]. 'ccsolve -=' lists every option.
Exit status: 0 feasible, 1 none found, 2 bad input."""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "ccsolve", description="Feasible points and best optima of nonlinear programs.", epilog=_EPILOG
    )
    parser.add_argument("-v", "--version", action="version", version=f"ccsolve {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, text in _COMMANDS.items():
        command = commands.add_parser(name, help=text, description=text)
        command.add_argument("model", metavar="MODEL", help="a .nl file, compressed or not, or its stub")
        command.add_argument(
            "--start", metavar="POINT", help="the start: '1,2.5', 'x=1,y=2.5', or a file of either or of JSON"
        )
        command.add_argument("--json", action="store_true", help="print JSON, and nothing else")
        if name == "explain":
            for flag, (metavar, meaning) in _EXPLAIN_FLAGS.items():
                command.add_argument(f"--{flag}", metavar=metavar, help=meaning)
            command.set_defaults(plot=None)
            continue
        command.add_argument("--plot", metavar="FILE", help="draw to a .png, .svg or .pdf file")
        if name == "check":
            continue
        for flag, (metavar, meaning) in _FLAGS.items():
            is_hidden = name == "all" and flag == "method"
            command.add_argument(f"--{flag}", metavar=metavar, help=argparse.SUPPRESS if is_hidden else meaning)
        command.add_argument(
            "--resume", nargs="?", const=True, metavar="FILE", help="go on from the checkpoint file, if it exists"
        )
        command.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
        command.add_argument(
            "-o",
            "--option",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="set one of the options that 'ccsolve -=' lists",
        )
        command.add_argument("--quiet", action="store_true", help="show no progress bar")
    return parser


@contextlib.contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Compiled solvers sometimes print, and standard output belongs to the result."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        flush_c_output()
        os.dup2(saved, 1)
        os.close(saved)


@contextlib.contextmanager
def _executor(address: str | None) -> Iterator[Any]:
    if not address:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: install ccsolve with its 'dask' extra") from None
    with Client(address, timeout=10, set_as_default=False) as client:
        yield client


def _given(arguments: argparse.Namespace, flags: Iterable[str]) -> dict[str, Any]:
    names = [flag.replace("-", "_") for flag in flags]
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _explain(arguments: argparse.Namespace, problem: Problem, x0: Any) -> int:
    given = _given(arguments, _EXPLAIN_FLAGS)
    settings = Settings._parse(given)
    with _output_to_stderr():
        explanation = explain(problem, x0=x0, **{name: getattr(settings, name) for name in given})
    print(json.dumps(explanation.to_dict(), allow_nan=False) if arguments.json else explanation, flush=True)
    return 0 if explanation.status == "feasible" else 1


def _search(arguments: argparse.Namespace, problem: Problem, x0: Any) -> Any:
    flat = _given(arguments, _FLAGS)
    for item in arguments.option:
        if "=" not in item:
            raise ValueError(f"an option is KEY=VALUE, not {item!r}")
        name, value = item.split("=", 1)
        if name.strip().lower() in ("goal", "x0", "executor"):
            raise ValueError(f"{name} is no option here: use the command's name, --start or --scheduler")
        if flat.setdefault(name.strip().lower().replace("-", "_"), value) != value:
            raise ValueError(f"{name} is given twice, with different values")
    if isinstance(arguments.resume, str) and flat.setdefault("checkpoint", arguments.resume) != arguments.resume:
        raise ValueError("--resume and --checkpoint name different files")
    with _executor(arguments.scheduler) as executor, _output_to_stderr():
        fixed = {"goal": "best" if arguments.command == "solve" else arguments.command, "x0": x0, "executor": executor}
        return solve_with_options(
            problem,
            {"resume": bool(arguments.resume), "progress": sys.stderr.isatty() and not arguments.quiet} | flat | fixed,
        )


def run(words: list[str]) -> int:
    for k in range(len(words) - 1):  # argparse takes '-1,2' or '-1e3' for a flag
        if words[k] in ("--start", "--target") and words[k + 1][:1] == "-" and words[k + 1][1:2] != "-":
            words[k : k + 2] = f"{words[k]}={words[k + 1]}", ""
    arguments = _parser().parse_args([word for word in words if word])
    if arguments.plot:
        from ccsolve import plot

        plot._check_target(arguments.plot)  # now, not after a long search
    problem = load_problem(arguments.model)
    x0 = checked_start(problem, read_start(arguments.start, problem) if arguments.start else None)
    if arguments.command == "explain":
        return _explain(arguments, problem, x0)
    if arguments.command == "check":
        facts = check.check(problem, x0)
        print(json.dumps(to_json(facts), allow_nan=False) if arguments.json else check.describe(facts))
        if arguments.plot:
            plot.structure(problem).savefig(arguments.plot)
        return 0
    result = _search(arguments, problem, x0)
    try:
        print(json.dumps(result.to_dict(), allow_nan=False) if arguments.json else summary(result), flush=True)
    finally:  # a reader such as `head` may have closed the pipe
        if arguments.plot:
            plot.overview(result, problem).savefig(arguments.plot)
    return 0 if result.feasible else 1
