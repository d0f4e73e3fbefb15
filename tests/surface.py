"""The public surface, one fact a line. At a release: python tests/surface.py > tests/released/surface.txt"""

import dataclasses
import inspect
import re
import subprocess
import sys
import typing

import cc_core
import ccsolve
import ccsolve.casadi
import ccsolve.plot
import ccsolve.pyomo

MADE_BY_THE_LIBRARY = "Explanation", "Model", "OptiSolution", "Result"  # so their constructors are not public


def of_signature(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if not p.name.startswith("_")]
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    yield f"{name} requires ({', '.join(p.name for p in named if p.default is p.empty)})"
    for place, p in enumerate(parameters):
        if p.kind is p.VAR_KEYWORD:
            unpacked = typing.get_args(p.annotation)
            yield from (f"{name} takes {key}" for key in (unpacked[0].__annotations__ if unpacked else ["**"]))
            continue
        yield f"{name} takes {p.name}" + ("" if p.default is p.empty else f" = {p.default!r}")
        if p.kind is p.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {p.name} at {place}"


def of_class(name, kind):
    if issubclass(kind, Exception):
        yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:-1])
        return
    if kind.__name__ not in MADE_BY_THE_LIBRARY and kind.__module__ != "ccsolve.pyomo":
        yield from of_signature(name, kind)
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        yield from (f"{name}.{field.name} may be {choice}" for choice in field.metadata.get("choices", ()))
    own = [base for base in kind.__mro__ if base.__module__.startswith(("ccsolve", "cc_core"))]
    for member in sorted({key for base in own for key in (*vars(base), *inspect.get_annotations(base))}):
        if not member.startswith("_") or member == "__call__":
            yield f"{name}.{member}"
            if inspect.isroutine(method := getattr(kind, member, None)) and callable(method):
                yield from of_signature(f"{name}.{member}", method)


def of_the_command():
    def printed(*words):
        return subprocess.check_output([sys.executable, "-m", "ccsolve", *words], text=True)

    for command in [], ["solve"], ["feasible"], ["check"], ["explain"]:
        flags = sorted(set(re.findall(r"(?<![\w-])--?[a-zA-Z][\w-]*", printed(*command, "--help"))))
        yield from (" ".join(["$ ccsolve", *command, flag]) for flag in flags)
    for line in printed("-=").splitlines():
        if line.startswith("For "):
            methods = line[4:-1].split(", ")
        else:
            yield from (f"option {line.split()[0]} of {method}" for method in methods)
        if line.split()[0] in ("method", "goal", "local_solver"):
            yield from (f"option {line.split()[0]}={word}" for word in re.findall(r"\((.*)\)", line)[0].split(", "))


def surface():
    for module in ccsolve, ccsolve.casadi, ccsolve.plot, ccsolve.pyomo, cc_core:
        for member in module.__all__:
            name, value = f"{module.__name__}.{member}", getattr(module, member)
            yield name
            if callable(value):
                yield from of_class(name, value) if inspect.isclass(value) else of_signature(name, value)
    yield from of_the_command()


if __name__ == "__main__":
    print(*dict.fromkeys(surface()), sep="\n")
