import ast
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from algebra import INF, Program, variables
from problems import lenses

import ccsolve

RELEASED = Path(__file__).parents[1] / "released"
BUILD_WITH_RELEASED_FILES = """
from Cython.Build import cythonize
from setuptools import Extension, setup

modules = [Extension(name.split(".")[0], [name], include_dirs=["old"]) for name in ("circle_c.c", "circle_cython.pyx")]
setup(name="old", packages=[], ext_modules=cythonize(modules, include_path=["old"], language_level=3))
"""


def test_the_package_imports_from_inside_the_checkout():
    source = "import ccsolve; print(ccsolve.find_feasible('examples/lenses.nl').feasible)"
    assert subprocess.check_output([sys.executable, "-c", source], cwd=Path(__file__).parents[2], text=True) == "True\n"


@pytest.mark.skipif("CCSOLVE_TEST_LIBRARY" in os.environ, reason="CCSOLVE_TEST_LIBRARY says that there is no compiler")
@pytest.mark.parametrize("header", ["installed", "released"])
def test_the_examples_compile_and_load(header, tmp_path, python, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(ccsolve.get_include()).parents[1]))  # Cython cannot see editable installs
    monkeypatch.setenv("CFLAGS", "-O0")  # builds sooner
    shutil.copytree(Path(__file__).parents[2] / "examples" / "embedding", tmp_path, dirs_exist_ok=True)
    if header == "released":
        (tmp_path / "old" / "cc_core").mkdir(parents=True)
        (tmp_path / "old" / "cc_core" / "__init__.pxd").touch()
        shutil.copy(RELEASED / "cc_core.h", tmp_path / "old")
        shutil.copy(RELEASED / "api.pxd", tmp_path / "old" / "cc_core")
        (tmp_path / "setup.py").write_text(BUILD_WITH_RELEASED_FILES)
    subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "--inplace"], cwd=tmp_path, check=True)
    printed = python(
        "import circle_c, circle_cython\n"
        "print(*circle_c.improve(-5, 7), *circle_cython.improve(-5, 7))\n"
        "print(circle_c.improve(float('nan'), 0)[2], circle_cython.improve(1, 1, float('nan'))[2])\n"
    ).splitlines()
    x, y = variables(2)
    model = Program(2, [(4, x * x + y * y, 4), (1, x - y, INF)], lower=-10, upper=10).load()
    expected = ccsolve.consensus(model, [-5, 7], alpha=1e-8, beta=0).x
    assert math.hypot(*expected) == pytest.approx(2)
    assert [*map(float, printed[0].split())] == pytest.approx([*expected, 0] * 2)
    assert printed[1] == "-2 -2"  # CC_BAD_INPUT
    if header == "installed":
        path = lenses().write(tmp_path / "lenses.nl")
        optima = ast.literal_eval(python(f"import pipeline; print(pipeline.solve({str(path)!r}, 1.5))"))
        expected = [optimum.objective for optimum in ccsolve.solve(path, "msc").optima]
        assert {int(x[0] // (2 * math.pi)) for _, x in optima} == {0, 1, 2}
        assert min(optima)[0] == pytest.approx(expected[0], abs=1e-6)
