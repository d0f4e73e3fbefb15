import json
import math
import os
from pathlib import Path

import pytest
from algebra import INF, Program, log, variables
from numpy.testing import assert_array_equal
from problems import hs071

import ccsolve
from ccsolve import Result


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def test_a_result_survives_its_file(tmp_path):
    (x,) = variables(1)
    undefined = Program(1, [(0, log(-1 - x * x), INF)], log(-1 - x * x))
    for problem in hs071(), undefined:
        result = ccsolve.solve(problem.load(list("abcd")[: problem.n]), "br-mcc", max_launches=3)
        result.save(tmp_path / "result.json")
        assert json.loads((tmp_path / "result.json").read_text(), parse_constant=refuse)["format_version"] == 2
        loaded = Result.load(tmp_path / "result.json")
        assert loaded.to_dict() == result.to_dict()
        assert_array_equal(loaded.x, result.x)
    assert (loaded.max_violation, math.isnan(loaded.objective)) == (INF, True)
    assert os.listdir(tmp_path) == ["result.json"]


def test_a_stored_file_of_format_1_opens_and_resumes(tmp_path):
    stored = Path(__file__).parents[1] / "released" / "result_format_1.json"
    assert Result.load(stored).to_dict() == json.loads(stored.read_text())
    (tmp_path / "copy.json").write_bytes(stored.read_bytes())
    resumed = ccsolve.solve(hs071().load(), checkpoint=tmp_path / "copy.json", resume=True, max_launches=0)
    assert resumed.objective == pytest.approx(17.0140173)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "Expecting value"),
        ("[1]", "not a ccsolve result"),
        ('{"format": "ccsolve-result", "format_version": 3}', "newer ccsolve"),
        ('{"format": "ccsolve-result", "format_version": 1}', "missing"),
        ("[" * 100_000, "not a ccsolve result"),
    ],
    ids=range(5),
)
def test_other_files_are_refused(tmp_path, content, cause):
    (tmp_path / "file").write_text(content)
    with pytest.raises(ValueError, match=cause):
        Result.load(tmp_path / "file")
