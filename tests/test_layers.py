"""Imports point down the two lists of docs/architecture.md, and private names stay in their folder."""

import ast
import graphlib
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = {"ccsolve": ROOT / "python" / "ccsolve", "cc_core": ROOT / "cc_core"}
DECLARATIONS_ALONE = {"ccsolve._version", "cc_core.api"}  # they import nothing, so any layer may use them
IMPORT = re.compile(r"^\s*(?:from ([\w.]+) c?import \(?\s*(\w+|\*)|c?import ([\w.]+))", re.MULTILINE)


def layers(package):
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    return ["", *re.findall(rf"^\| `{package}/(\w+)/`", page, re.MULTILINE)]


def sources(package):
    return [path for path in FOLDERS[package].rglob("*") if re.fullmatch(r"\.(py[xi]?|px[di])", path.suffix)]


@pytest.mark.parametrize("package", FOLDERS)
def test_each_folder_is_described(package):
    assert {path.parent.name for path in FOLDERS[package].glob("*/__init__.py")} == set(layers(package)[1:])


@pytest.mark.parametrize("package", FOLDERS)
def test_imports_point_down(package):
    order, upward = layers(package), []

    def depth(name):
        return order.index(name) if name in order else 0

    for path in sources(package):
        own = depth(path.relative_to(FOLDERS[package]).parts[0])
        for origin, name, module in IMPORT.findall(path.read_text(encoding="utf-8")):
            top, folder, *_ = [*(module or f"{origin}.{name}").split("."), ""]
            if (top, package) == ("ccsolve", "cc_core") or (top == package and depth(folder) < own):
                upward.append((path.name, f"{top}.{folder}"))
    # The command draws through the public `plot`, which it loads only when asked to.
    assert [pair for pair in upward if pair[1] not in DECLARATIONS_ALONE] == (
        [("subcommands.py", "ccsolve.plot")] if package == "ccsolve" else []
    )


def imported_modules(path, known):
    """Imports inside functions and for type checking count too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                yield full if (full := f"{node.module}.{alias.name}") in known else node.module


def test_no_import_cycle():
    paths = {
        ".".join(path.relative_to(ROOT / "python").with_suffix("").parts).removesuffix(".__init__"): path
        for path in FOLDERS["ccsolve"].rglob("*.py")
    }
    graph = {name: set(imported_modules(path, paths)) & paths.keys() for name, path in paths.items()}
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()  # it raises an error that names a cycle


def test_no_choice_in_a_search_asks_what_is_imported():
    searching = [path for path in sources("ccsolve") if {"methods", "search", "integer", "presolve"} & set(path.parts)]
    assert searching and not [path.name for path in searching if "sys.modules" in path.read_text(encoding="utf-8")]


def test_only_the_model_folder_unwraps_a_model():
    users = [path.name for path in sources("ccsolve") if re.search(r"\._problem\b", path.read_text(encoding="utf-8"))]
    assert users == ["model.py"]


def test_every_package_is_built():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    for name, folder in FOLDERS.items():
        for path in folder.rglob("__init__.py"):
            assert ".".join([name, *path.parent.relative_to(folder).parts]) in listed
