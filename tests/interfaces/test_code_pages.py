"""Names and paths as Windows users have them, with output in a code page that lacks some of their letters."""

import pytest
from problems import HS071_OPTIMUM, hs071

import ccsolve

NAMES = ["débit", "\N{GREEK SMALL LETTER ALPHA}", "流量", "d"]


@pytest.fixture
def model(tmp_path, monkeypatch):
    """A model with CRLF line ends, in a folder whose name is in no single code page."""
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    (folder := tmp_path / "Año 2 流量").mkdir()
    hs071().write(folder / "modèle 1.nl", NAMES, ["product", "sphere", "cost"])
    for path in folder.iterdir():
        path.write_bytes(b"\r\n".join(path.read_bytes().splitlines()) + b"\r\n")
    return folder / "modèle 1.nl"


def test_the_command_prints_what_it_can_and_saves_everything(model, command):
    saved = model.with_name("résultat 1.json")
    done = command("solve", model, "--max-launches", 3, "--checkpoint", saved, encoding="cp1252")
    assert (done.returncode, done.stderr) == (0, "")
    assert "débit = 1" in done.stdout and "\\u03b1     = 4.74" in done.stdout
    assert list(ccsolve.Result.load(saved).variable_names) == NAMES


def test_the_executable_writes_its_solution_beside_the_model(model, command):
    done = command(model.with_suffix(""), "-AMPL", "max_launches=3", encoding="cp1252")
    assert done.returncode == 0
    assert f"{HS071_OPTIMUM:.4f}"[:-1] in model.with_suffix(".sol").read_text(encoding="utf-8")


def test_a_log_in_the_hosts_process_does_not_fail_on_a_name(model, python):
    printed = python(
        "import sys, ccsolve\n"
        "from ccsolve.interfaces.log import solve_with_log\n"
        f"solve_with_log(ccsolve.load({str(model)!r}), {{'max_launches': 3}}, [sys.stdout])\n",
        encoding="cp1252",
    )
    assert "débit = 1" in printed and "\\u03b1     = 4.74" in printed
