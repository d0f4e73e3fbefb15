"""The log that a modelling system shows while it waits: Pyomo's `tee`, or the terminal under AMPL and JuMP."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, TextIO

from ccsolve._version import __version__
from ccsolve.interfaces.ipopt_options import ipopt_name
from ccsolve.interfaces.solver_options import solve_with_options
from ccsolve.model.sources.load import load_problem
from ccsolve.results.report import summary
from ccsolve.results.result import Result
from ccsolve.support.options import parse_number


def solve_with_log(source: Any, given: Mapping[str, Any], streams: Sequence[TextIO]) -> Result:
    """Solve a compiled model. As in Ipopt, `print_level=0` silences the streams, and `output_file` gets a copy."""
    problem = load_problem(source)
    own = {ipopt_name(str(name)): value for name, value in given.items()}
    options = {name: given[name] for name in given if ipopt_name(str(name)) not in ("print_level", "output_file")}
    level = own.get("print_level")
    path = own.get("output_file")
    own_callback = own.get("callback")
    streams = [] if level is not None and parse_number("print_level", str(level)) <= 0 else list(streams)

    def say(text: str) -> None:
        for stream in streams:
            encoding = getattr(stream, "encoding", None) or "utf-8"  # a Windows code page lacks most letters
            stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
            stream.flush()

    def callback(best: Result) -> object:
        say(f"{best.seconds:8.2f} s  objective {best.objective:.10g}")
        return own_callback and own_callback(best)

    if own_callback is None or callable(own_callback):  # anything else is refused by name further on
        options["callback"] = callback
    with contextlib.ExitStack() as files:
        if path:
            streams.append(files.enter_context(open(path, "w", encoding="utf-8")))
        say(f"ccsolve {__version__}: {problem.n_variables} variables, {problem.n_constraints} constraints")
        result = solve_with_options(source, options)
        say(summary(result))
    return result
