"""The manual's code runs as written."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from ccsolve.interfaces.solver_options import describe_options

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_code_runs(page, python, command, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    assert python("\n".join(blocks(page, "python")) + "\nprint('done')").endswith("done\n")
    for line in "".join(blocks(page, "console")).splitlines():
        assert command(*shlex.split(line)[1:]).returncode == 0


def test_the_option_list_is_current():
    assert blocks(ROOT / "docs" / "options.md", "text") == ["\n".join(describe_options()) + "\n"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_index_lists_every_page():
    listed = set(re.findall(r"\]\(([\w-]+\.md)\)", (ROOT / "docs" / "README.md").read_text(encoding="utf-8")))
    assert listed == {page.name for page in (ROOT / "docs").glob("*.md")} - {"README.md"}
