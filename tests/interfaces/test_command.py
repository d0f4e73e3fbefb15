import json
import re
import subprocess

import numpy as np
import pytest
from algebra import INF, Program, log, sin, sqrt, variables
from problems import dtoc6

import ccsolve
from ccsolve.api.solve import checked_start
from ccsolve.interfaces.start_file import read_start
from ccsolve.model.model import problem_of

HOSTILE = ["\x1b[2Jred", "$\\frac{$", "Options\u2028x\u202e"]


def hopeless():
    x, y = variables(2)
    return Program(2, [(0.6, sin(x) * sin(x + np.pi / 2), INF), (0, y, 1)], x)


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
        '"name","value",""\n"a","-1",""\n"b[1,2]","2.5",""\n"c d","3",""\n',
        'value;note\n-1;\n"2.5";""\n3;\n',
        "# a comment\nc d\t3\nb[1,2] := 2.5;\na: -1\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_start_points_as_people_write_them(tmp_path, text, encoding):
    model = Program(3).load(["a", "b[1,2]", "c d"])
    if "\n" in text:
        (tmp_path / "start").write_text(text, encoding)
        text = str(tmp_path / "start")
    assert checked_start(problem_of(model), read_start(text, model)).tolist() == [-1, 2.5, 3]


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
    model = Program(3).load(list("abc"))
    (tmp_path / "start").write_text(text)
    with pytest.raises(ValueError, match=cause):
        checked_start(problem_of(model), read_start(str(tmp_path / "start"), model))


def test_check(command, tmp_path):
    x, y, k = variables(3)
    problem = Program(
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
        (tmp_path / "m.sol").read_text("utf-8"),
        (tmp_path / "m.svg").read_text("utf-8"),
    ):
        assert not set(text) & set("\x1b\u2028\u202e")
    assert (shown.returncode, "\\x1b[2Jred" in shown.stdout) == (1, True)
    printed = command("solve", path, "--max-launches", 3, "--json").stdout
    assert printed.isascii() and json.loads(printed)["variable_names"] == HOSTILE[:2]


@pytest.mark.parametrize("option", ["callback=1", "box=12", "options=x", "goal=feasible"])
def test_what_is_no_text_option_is_refused(command, hs071_file, option):
    done = command("solve", hs071_file, "-o", option)
    assert (done.returncode, done.stderr.startswith(f"ccsolve: {option.split('=')[0]} ")) == (2, True)


def test_a_closed_pipe_does_not_cost_the_plot(hs071_file, tmp_path):
    words = ["ccsolve", "solve", hs071_file, "--max-launches", "2", "--plot", tmp_path / "out.svg"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"ccsolve:" not in process.stderr.read()
    assert process.returncode == 1
    assert "<svg" in (tmp_path / "out.svg").read_text("utf-8")
