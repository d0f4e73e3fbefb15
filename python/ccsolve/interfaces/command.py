"""The `ccsolve` command. Pyomo starts it twice for a solve, so each kind of call loads only what it needs."""

import contextlib
import gc
import os
import sys
import types
import warnings

from ccsolve._version import __version__

_SUBCOMMANDS = "solve", "feasible", "all", "check", "explain"


def _is_stub_call(words: list[str]) -> bool:
    named = [word for flag, word in zip(["", *words], words) if not word.startswith("-") and flag not in ("-o", "-i")]
    if not named or any(word.startswith("--") for word in words):
        return False
    if any(word.startswith("-AMPL") for word in words) or words[0].startswith(("-o", "-i")):
        return True
    if named[0] in ("explain", "all"):  # a stub of that name is followed by options, and the command by a model
        import glob

        is_stub = os.path.isfile(named[0]) or os.path.isfile(named[0] + ".nl")
        return is_stub and not (named[1:] and (os.path.isfile(named[1]) or glob.glob(glob.escape(named[1]) + ".nl*")))
    return named[0] not in _SUBCOMMANDS and (
        os.path.exists(named[0]) or os.path.exists(named[0] + ".nl") or named[0].endswith(".nl")
    )


def _run(words: list[str], as_solver: bool) -> int:
    if as_solver:
        from ccsolve.interfaces import ampl

        ampl.run(words)
        return 0
    if words[:1] == ["-="]:
        from ccsolve.interfaces.solver_options import describe_options

        print("\n".join(describe_options()))
        return 0
    from ccsolve.interfaces import subcommands

    return subcommands.run(["--help"] if words[:1] == ["-?"] else words)


def _load_as_own_process() -> None:
    """Load the library quickly, in a process that is the command's own and needs only one thread of BLAS."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # cyipopt's stand-in for `minimize` imports SciPy, which takes ten times as long as Ipopt and is not needed here.
    unused = sys.modules["cyipopt.scipy_interface"] = types.ModuleType("cyipopt.scipy_interface")
    vars(unused).update(__all__=[], __file__=__file__, __path__=[], __getattr__=lambda _: None)
    gc.disable()
    import ccsolve.methods.auto.loop  # noqa: F401  (most of the library)

    gc.freeze()
    gc.enable()


def _complain(text: str) -> None:
    from ccsolve.results.report import printable

    print(f"ccsolve: {printable(text)}", file=sys.stderr)


def main(argv: list[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] in (["-v"], ["--version"]):
        print(f"ccsolve {__version__}")
        return 0
    for stream in sys.stdout, sys.stderr:  # a name must not fail on a terminal that lacks its letters
        with contextlib.suppress(AttributeError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    as_solver = words[:1] != ["-="] and _is_stub_call(words)
    try:
        if "numpy" not in sys.modules:
            _load_as_own_process()
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
            return _run(words, as_solver)
    except (ValueError, OSError, ImportError, MemoryError) as error:
        from cc_core.support.system import is_closed_pipe

        if is_closed_pipe(error):
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            return 1
        _complain(str(error) or "out of memory")
        return 1 if as_solver else 2  # 1 is what AMPL's own solvers give
    except KeyboardInterrupt:
        return 130
