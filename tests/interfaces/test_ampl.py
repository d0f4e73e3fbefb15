import numpy as np
import pytest
from algebra import INF, Program, sin, variables
from numpy.testing import assert_allclose
from problems import HS071_DUALS, HS071_OPTIMUM, hs071, lenses

import ccsolve
from ccsolve.interfaces.ampl import read_options, result_code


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
