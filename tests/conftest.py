import os
import subprocess
import sys
from pathlib import Path

import pytest
from imported import build_library
from problems import hs071

TESTS = Path(__file__).parent


@pytest.fixture(scope="session", autouse=True)
def _environment():
    """Pyomo finds the executable on PATH, and child interpreters find the test models."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        patch.setenv("PYTHONPATH", str(TESTS), prepend=os.pathsep)
        yield


@pytest.fixture
def hs071_file(tmp_path):
    return hs071().write(tmp_path / "hs071.nl", list("abcd"), ["product", "sphere", "cost"])


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    return build_library(tmp_path_factory.mktemp("library"))


@pytest.fixture
def amplfunc(library, monkeypatch):
    monkeypatch.setenv("AMPLFUNC", library)


@pytest.fixture
def command(tmp_path):
    def run(*words, **options):
        return subprocess.run(
            ["ccsolve", *map(str, words)], capture_output=True, text=True, cwd=tmp_path, timeout=120, **options
        )

    return run


@pytest.fixture
def python(tmp_path):
    """Run a script, with no `__main__` guard, in a new interpreter; returns what it printed."""

    def run(source, **options):
        (tmp_path / "script.py").write_text(source, encoding="utf-8")
        done = subprocess.run(
            [sys.executable, "script.py"], capture_output=True, text=True, cwd=tmp_path, timeout=300, **options
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    return run
