import numpy as np
import pyomo.environ as pyo
import pytest
from algebra import INF, Program, sin, variables
from numpy.testing import assert_allclose
from problems import HS071_DUALS, HS071_OPTIMUM, hs071, lenses
from pyomo.repn.plugins.nl_writer import NLWriter

import ccsolve
from cc_core.nl.libraries import listed_paths
from ccsolve.interfaces.ampl import read_options, result_code
from ccsolve.interfaces.command import main


def hopeless():
    x, y = variables(2)
    return Program(2, [(0.6, sin(x) * sin(x + np.pi / 2), INF), (0, y, 1)], x)


def read_sol(path):
    message, rest = path.read_text().split("\n\n", 1)
    return message, rest.splitlines()


def test_the_ampl_protocol(command, hs071_file, monkeypatch):
    monkeypatch.setenv("ccsolve_options", "method nonsense seed=1 time_limit 0.5")
    done = command("hs071", "-AMPL", 'method="auto"')
    assert (done.returncode, done.stderr, "4 variables" in done.stdout) == (0, "", True)
    message, lines = read_sol(hs071_file.with_suffix(".sol"))
    assert "the time limit was reached" in message
    assert lines[:9] == ["Options", "3", "1", "1", "0", "2", "2", "4", "4"]
    assert_allclose([*map(float, lines[9:15])], [*HS071_DUALS, 1, 4.7429996, 3.82115, 1.3794083], atol=1e-5)
    assert lines[15:18] == ["objno 0 0", lines[16], "ipopt_zL_out"]
    assert float(lines[18].removeprefix("0 ")) == pytest.approx(1.08787, abs=1e-4)
    assert "rc" not in lines


def test_the_options_of_line_one_come_back(command, hs071_file):
    hs071_file.write_bytes(hs071_file.read_bytes().replace(b"g3 1 1 0", b"g3 2 3 0 0.25"))
    assert f"{HS071_OPTIMUM:.5f}"[:-1] in command("hs071.nl", "wantsol=1").stdout
    assert read_sol(hs071_file.with_suffix(".sol"))[1][:10] == [
        "Options",
        "5",
        "2",
        "3",
        "0",
        "2",
        "2",
        "4",
        "4",
        "0.25",
    ]


def test_version_option_list_and_bad_options(command, hs071_file):
    assert command("-v").stdout == f"ccsolve {ccsolve.__version__}\n"
    assert all(name in command("-=").stdout for name in ("time_limit", "waitcycle", "checkpoint"))
    done = command("hs071", "-AMPL", "time_limt=1")
    assert (done.returncode, "did you mean 'time_limit'" in done.stderr, hs071_file.with_suffix(".sol").exists()) == (
        1,
        True,
        False,
    )


def test_option_syntax():
    found = read_options('a 1 b = 2 checkpoint="x y" TIMELIM=3', ["a=4", "checkpoint=p q", 'c="5"', "d", "6"])
    assert found == {"a": "4", "b": "2", "checkpoint": "p q", "time_limit": "3", "c": "5", "d": "6"}


def test_result_codes():
    x, y = variables(2)

    def code(program, **keywords):
        return result_code(ccsolve.solve(program.load(), **keywords))

    assert code(hs071(), max_launches=5) == code(Program(2, [(1, x * y, 1)])) == 0
    assert code(Program(2, [(1, x + y, INF)], x, -1, 0)) == 200
    assert code(Program(2, [], -(x**3))) == 300
    assert code(lenses(), x0=[2, 0], time_limit=0) == 402
    assert code(hopeless(), time_limit=0.05) == 472


def test_the_output_flag(hs071_file, tmp_path):
    """A header with no flag for suffixes, as CasADi writes it, gets a file that ends with the duals and the point."""
    lines, out = hs071_file.read_bytes().split(b"\n"), tmp_path / "my answer"
    for flag, words in (b"1", [f"-o{out}"]), (b"0", ["-o", str(out)]):
        hs071_file.write_bytes(b"\n".join([*lines[:5], b" 0 0 0 " + flag, *lines[6:]]))
        assert main([*words, str(hs071_file), "max_launches=9"]) == 0
        assert ("objno 0 0" in out.read_text(), hs071_file.with_suffix(".sol").exists()) == (flag == b"1", False)
    assert_allclose([*map(float, out.read_text().split()[-6:-3])], [*HS071_DUALS, 1], atol=1e-5)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-u", "M"], "unknown flag"),
        (["M", "-o"], "needs a file"),
        (["M", "wantsol=16"], "up to 15"),
        (["solve", "M", "--seed", "1", "-o", "seed=2"], "twice"),
    ],
)
def test_no_flag_is_ignored(hs071_file, capsys, words, cause):
    assert main([str(hs071_file) if word == "M" else word for word in words]) in (1, 2)
    assert cause in capsys.readouterr().err


def test_lists_of_libraries(tmp_path):
    listed = {"ampl_funclibs": f"\"/a b/c.so\" 'd.so'\n{tmp_path}", "AMPLFUNC": " /it's here/e.so \r\n\n-\n"}
    assert listed_paths(listed) == ["/a b/c.so", "d.so", str(tmp_path / "amplfunc.dll"), "/it's here/e.so"]


@pytest.mark.parametrize("where", ["AMPLFUNC", "ampl_funclibs", "-i"])
def test_a_library_is_found_wherever_it_is_named(library, tmp_path, monkeypatch, capsys, where):
    m = pyo.ConcreteModel()
    m.x, m.root = pyo.Var(bounds=(1, 99)), pyo.ExternalFunction(library=library, function="cube_root")
    m.row = pyo.Constraint(expr=m.root(m.x) == 3)
    with open(path := tmp_path / "m.nl", "w") as file:
        NLWriter().write(m, file)
    monkeypatch.delenv("AMPLFUNC", raising=False)
    monkeypatch.setenv(where, f'"{library}"')
    assert main([*(["-i", library] if where == "-i" else []), str(path), "wantsol=10"]) == 0
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(27)
