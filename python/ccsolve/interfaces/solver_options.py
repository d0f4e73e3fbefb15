"""One flat list of options, as the command line, AMPL, Pyomo and SciPy give them."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from cc_core.support.clock import Clock
from ccsolve.api.solve import Keywords, Request
from ccsolve.interfaces.ipopt_options import Translation, is_ipopt_option, translate
from ccsolve.local.choice import SOLVERS
from ccsolve.local.public import Ipopt
from ccsolve.methods import LISTING_METHODS, METHODS
from ccsolve.results.result import Result
from ccsolve.search.settings import Settings
from ccsolve.support.options import Options, option, unknown


@dataclass(frozen=True, kw_only=True)
class _Choices(Options):
    method: str = option("auto", "the search method", choices=tuple(METHODS))
    goal: str = option(
        "best",
        "what to seek: the best optimum, the first feasible point, or every solution",
        choices=("best", "feasible", "all"),
    )
    local_solver: str | None = option(None, "the local solver; by default the method chooses", choices=tuple(SOLVERS))
    resume: bool = option(False, "go on from the checkpoint file")
    progress: bool = option(False, "show a progress bar")


def _names(kind: type[Options]) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


@dataclass(frozen=True)
class SortedOptions:
    """The options of a search, its method and Ipopt, ready for any number of solves."""

    method: str
    keywords: dict[str, Any]
    x0: Any
    until_feasible: bool
    ipopts: Translation
    remark: str  # on the options that are not used

    def solve(self, model: Any, x0: Any, begun: float | None = None) -> Result:
        """Run a search whose time limit counts from `begun`, by default from now."""
        request = Request(self.method, self.keywords)
        request.begun = begun or request.begun
        within = Clock(self.ipopts.seconds)
        search = request.search(model, x0, self.until_feasible, within=within, ipopt_options=self.ipopts.for_ipopt)
        search.findings.note(self.remark)  # Pyomo hides an executable's warnings, but passes its message on
        return request.run(search)


def solve_with_options(model: Any, given: Mapping[str, Any], begun: float | None = None) -> Result:
    options = sort_options(given)
    return options.solve(model, options.x0, begun)


def sort_options(given: Mapping[str, Any]) -> SortedOptions:
    """Sort the options into the search's, the method's and Ipopt's. Values may be text."""
    rest = {str(name).strip().lower().replace("-", "_"): value for name, value in given.items()}
    for name in "x0", "options", "box", "callback", "executor":
        if isinstance(rest.get(name), str):
            raise ValueError(f"{name} takes a Python object, and cannot be given as text")
    options = rest.pop("options", None) or {}
    rest |= dataclasses.asdict(options) if isinstance(options, Options) else options
    keywords = {"local_solver": rest.pop("local_solver")} if callable(rest.get("local_solver")) else {}
    choices = _Choices._parse({name: rest.pop(name) for name in _names(_Choices) if name in rest})
    seeks_all = choices.goal == "all"
    if seeks_all and choices.method != "auto":
        raise ValueError(f"the search for every solution is a method of its own, and cannot use {choices.method}")
    method = "find_all" if seeks_all else choices.method
    own = _names(LISTING_METHODS[method][1] if seeks_all else METHODS[method][1])
    with_ipopt = choices.local_solver == "ipopt"
    shared = {name: rest.pop(name) for name in _names(Settings) if name in rest}
    keywords |= {name: rest.pop(name) for name in ("x0", *Keywords.__annotations__) if name in rest}
    foreign = {name: rest.pop(name) for name in list(rest) if name not in own}
    for name in foreign:
        if not is_ipopt_option(name):
            raise unknown(f"option of {method}:", name, [*_names(_Choices), *_names(Settings), *own])
    ipopts = translate(foreign, with_ipopt)
    solver = Ipopt(options=ipopts.for_ipopt) if with_ipopt else choices.local_solver
    keywords = {"local_solver": solver, "resume": choices.resume, "progress": choices.progress} | keywords
    settings = Settings._parse(ipopts.settings | shared)
    keywords |= {"options": rest} | {name: getattr(settings, name) for name in ipopts.settings | shared}
    if "tolerance" in shared and ipopts.settings.get("tolerance", settings.tolerance) != settings.tolerance:
        ipopts.unused.append("constr_viol_tol (tolerance is given)")
    x0 = keywords.pop("x0", None)
    until_feasible = choices.goal == "feasible"
    remark = f"These options of Ipopt's are not used: {', '.join(ipopts.unused)}." if ipopts.unused else ""
    if remark:
        warnings.warn(remark, stacklevel=4)
    return SortedOptions(method, keywords, x0, until_feasible, ipopts, remark)


def describe_options() -> Iterator[str]:
    methods: dict[type[Options], list[str]] = {}
    for name, (_, kind) in METHODS.items():
        methods.setdefault(kind, []).append(name)
    for kind, title in {
        _Choices: "all methods",
        Settings: "",
        **{k: ", ".join(names) for k, names in methods.items()},
    }.items():
        yield from [f"For {title}:"] if title else []
        for field in dataclasses.fields(kind):
            choices = f" ({', '.join(field.metadata['choices'])})" if field.metadata["choices"] else ""
            default = ",".join(field.default) if isinstance(field.default, tuple) else field.default
            yield f"  {field.name:18} {field.metadata['doc']}{choices}" + (
                f"; default {default}" if default not in (None, "") else ""
            )
        yield from ["  checkpoint         a file that each new best point is written to"] if kind is Settings else []
