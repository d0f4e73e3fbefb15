import json
import re
import subprocess

import numpy as np
import pytest
from algebra import INF, Problem, log, sin, sqrt, variables
from numpy.testing import assert_allclose
from problems import HS071_DUALS, HS071_OPTIMUM, dtoc6, hs071, lenses

import ccsolve
from ccsolve import plot
from ccsolve._ampl import read_options, result_code
from ccsolve._solve import checked_start
from ccsolve._start_text import read_start

HOSTILE = ["\x1b[2Jred", "$\\frac{$", "Options\u2028x\u202e"]


def hopeless():
    x, y = variables(2)
    return Problem(2, [(0.6, sin(x) * sin(x + np.pi / 2), INF), (0, y, 1)], x)


def test_solve_and_feasible(command, hs071_file):
    done = command("solve", hs071_file)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(r"objective +17\.01401", done.stdout) and "b = 4.74" in done.stdout
    found = json.loads(
        command(
            "feasible", "hs071", "--json", "--method", "v-mcc", "--seed", 2, "--threads", 1, "--time-limit", 30
        ).stdout
    )
    assert (found["feasible"], found["method"], found["variable_names"]) == (True, "v-mcc", list("abcd"))
    assert ccsolve.load(hs071_file).max_violation(found["x"]) == found["max_violation"]


def test_nothing_found_exits_with_1_and_shows_the_worst_rows(command, tmp_path):
    done = command("feasible", hopeless().write(tmp_path / "m.nl", rows=["peak", "fine"]), "--max-launches", 5)
    assert done.returncode == 1
    assert re.search(r"peak +0\.(5|49\d+) +0\.6 +inf", done.stdout) and "fine" not in done.stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["solve", "absent.nl"], "absent.nl: cannot read"),
        (["solve", "hs071.nl", "--time-limit", "1,5"], "decimal point"),
        (["solve", "hs071.nl", "--method", "best"], "choose from auto"),
        (["solve", "hs071.nl", "-o", "patiense=2"], "did you mean 'patience'"),
        (["solve", "hs071.nl", "--start", "1,2"], "2 values for 4 variables"),
        (["solve", "hs071.nl", "--plot", "picture.doc"], ".png"),
        (["solv", "hs071.nl"], "invalid choice"),
    ],
)
def test_bad_input_exits_with_2(command, hs071_file, words, cause):
    done = command(*words)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "text",
    [
        "-1, 2.5, 3",
        "-1 2.5 3",
        "[-1, 2.5, 3]",
        "\N{MINUS SIGN}1; 2.5; 3e0",
        "-1\r\n2.5\r\n3\r\n\r\n",
        "value\n-1\n2.5\n3\n",
        "a=-1,b[1,2]=2.5,c d=3",
        "a = -1; b[1, 2] = 2.5; c d = 3",
        '{"a": -1, "b[1,2]": 2.5, "c d": 3}',
        '{"x": [-1, 2.5, 3]}',
        'name,value\na,-1\n"b[1,2]",2.5\nc d,3\n,\n',
        "# a comment\nc d\t3\nb[1,2] := 2.5;\na: -1\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_start_points_as_people_write_them(tmp_path, text, encoding):
    model = Problem(3).load(["a", "b[1,2]", "c d"])
    if "\n" in text:
        (tmp_path / "start").write_text(text, encoding)
        text = str(tmp_path / "start")
    assert checked_start(model, read_start(text, model)).tolist() == [-1, 2.5, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5\n2,5\n3,5\n", "decimal point"),
        ("a;1,5\nb;2\n", "decimal point"),
        ("a 1\nz 2\n", "'z 2' is not"),
        ("a 1\na 2\n", "twice"),
        ("name,value\na,\nb,2\n", "'a,' is not"),
        ("a about 1\nb 2\n", "'a about 1' is not"),
        ("a x\nb 2\n", "must be a number"),
        ("a nan\n", "nan at variable 'a'"),
        ("\n", "no start values"),
        ("[1, null, 2]\n", "JSON"),
    ],
)
def test_doubtful_start_points_are_refused(tmp_path, text, cause):
    model = Problem(3).load(list("abc"))
    (tmp_path / "start").write_text(text)
    with pytest.raises(ValueError, match=cause):
        checked_start(model, read_start(str(tmp_path / "start"), model))


def test_check(command, tmp_path):
    x, y, k = variables(3)
    problem = Problem(
        3, [(0, log(x), INF), (1, sqrt(y), 2), (0, x + k, 0)], y, [-INF, 0, -5], [INF, 9, 5], n_integers=1
    )
    path = problem.write(tmp_path / "m.nl", list("xyk"), ["logarithm", "root", "balance"])
    text = command("check", path).stdout
    for line in (
        "3 (1 integer, 0 fixed)",
        "or both: 1 (x)",
        "cannot be evaluated: 1 (logarithm)",
        "undefined derivative: 1 (root)",
    ):
        assert line in text
    assert json.loads(command("check", path, "--json", "--start", "-1,4,1").stdout)["undefined_derivatives"] == []
    assert (
        "splits into 16 parts"
        in command("check", dtoc6(200).write(tmp_path / "d.nl"), "--plot", "structure.png").stdout
    )
    assert (tmp_path / "structure.png").read_bytes().startswith(b"\x89PNG")


def test_names_stay_plain_text(command, tmp_path):
    path = hopeless().write(tmp_path / "m.nl", HOSTILE[:2], HOSTILE[::-2])
    shown = command("solve", path, "--max-launches", 3, "--plot", "m.svg")
    command(path, "-AMPL", "max_launches=3")
    for text in (
        shown.stdout,
        command("check", path).stdout,
        (tmp_path / "m.sol").read_text(),
        (tmp_path / "m.svg").read_text(),
    ):
        assert not set(text) & set("\x1b\u2028\u202e")
    assert (shown.returncode, "\\x1b[2Jred" in shown.stdout) == (1, True)
    printed = command("solve", path, "--max-launches", 3, "--json").stdout
    assert printed.isascii() and json.loads(printed)["variable_names"] == HOSTILE[:2]


def test_each_plot_shows_the_result():
    model = lenses().load()
    result = ccsolve.solve(model)
    assert_allclose(
        plot.optima(result).axes[0].collections[0].get_offsets()[:, 1], [o.objective for o in result.optima]
    )
    assert plot.history(result).axes[1].lines[0].get_ydata()[-1] == result.objective
    assert_allclose(plot.regions(model, result).axes[0].lines[-1].get_xydata()[0], result.x)
    assert (len(plot.overview(result, model).axes), len(plot.overview(result).axes)) == (4, 3)
    with pytest.raises(ValueError, match="2 variables, not 4"):
        plot.regions(hs071().load())


def read_sol(path):
    message, rest = path.read_text().split("\n\n", 1)
    return message, rest.splitlines()


def test_the_ampl_protocol(command, hs071_file, monkeypatch):
    monkeypatch.setenv("ccsolve_options", "method nonsense seed=1 time_limit 0.5")
    done = command("hs071", "-AMPL", 'method="auto"')
    assert (done.returncode, done.stdout) == (0, "")
    message, lines = read_sol(hs071_file.with_suffix(".sol"))
    assert "the time limit was reached" in message
    assert lines[:9] == ["Options", "3", "1", "1", "0", "2", "2", "4", "4"]
    assert_allclose([*map(float, lines[9:15])], [*HS071_DUALS, 1, 4.7429996, 3.82115, 1.3794083], atol=1e-5)
    assert lines[15:18] == ["objno 0 0", lines[16], "ipopt_zL_out"]
    assert float(lines[18].removeprefix("0 ")) == pytest.approx(1.08787, abs=1e-4)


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

    def code(problem, **keywords):
        return result_code(ccsolve.solve(model := problem.load(), **keywords), model)

    assert code(hs071(), max_launches=5) == code(Problem(2, [(1, x * y, 1)])) == 0
    assert code(Problem(2, [(1, x + y, INF)], x, -1, 0)) == 200
    assert code(Problem(2, [], -(x**3))) == 300
    assert code(lenses(), x0=[2, 0], time_limit=0) == 402
    assert code(hopeless(), time_limit=0.05) == 472


@pytest.mark.parametrize("option", ["callback=1", "box=12", "options=x", "goal=feasible"])
def test_what_is_no_text_option_is_refused(command, hs071_file, option):
    done = command("solve", hs071_file, "-o", option)
    assert (done.returncode, done.stderr.startswith(f"ccsolve: {option.split('=')[0]} ")) == (2, True)


def test_a_closed_pipe_does_not_cost_the_plot(hs071_file, tmp_path):
    words = ["ccsolve", "solve", hs071_file, "--max-launches", "2", "--plot", tmp_path / "out.svg"]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert "<svg" in (tmp_path / "out.svg").read_text()
