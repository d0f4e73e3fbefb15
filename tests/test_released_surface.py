"""Whatever was released keeps working. `released/` holds the record, which only ever grows."""

import re
from pathlib import Path

import pytest
from surface import surface

import cc_core

RELEASED = Path(__file__).with_name("released")
INSTALLED = Path(cc_core.get_include())


def test_no_name_argument_attribute_or_flag_has_gone():
    assert sorted(set((RELEASED / "surface.txt").read_text().splitlines()) - set(surface())) == []


def declarations(path):
    text = re.sub(r'/\*.*?\*/|""".*?"""|#define CC_API_VERSION \d+', "", path.read_text(), flags=re.DOTALL)
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


@pytest.mark.parametrize("installed", [INSTALLED / "cc_core.h", INSTALLED.with_name("api.pxd")], ids=lambda p: p.name)
def test_the_c_declarations_remain_in_their_order(installed):
    today = iter(declarations(installed))
    assert [line for line in declarations(RELEASED / installed.name) if line not in today] == []
