import json
import math
import os
import shutil
from pathlib import Path

import pytest
from algebra import INF, Program, log, variables
from numpy.testing import assert_array_equal
from problems import hs071, lenses

import ccsolve
from ccsolve import Result

RELEASED = Path(__file__).parents[1] / "released"


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def test_a_result_survives_its_file(tmp_path):
    (x,) = variables(1)
    undefined = Program(1, [(0, log(-1 - x * x), INF)], log(-1 - x * x))
    for problem in hs071(), undefined:
        result = ccsolve.solve(problem.load(list("abcd")[: problem.n]), "br-mcc", max_launches=3)
        result.save(tmp_path / "result.json")
        assert json.loads((tmp_path / "result.json").read_text(), parse_constant=refuse)["format_version"] == 3
        loaded = Result.load(tmp_path / "result.json")
        assert loaded.to_dict() == result.to_dict()
        assert_array_equal(loaded.x, result.x)
    assert (loaded.max_violation, math.isnan(loaded.objective)) == (INF, True)
    assert os.listdir(tmp_path) == ["result.json"]


SINCE_FORMAT_2 = {"format_version", "n_unseen", "bound", "gap", "is_continuum"}
SINCE_FORMAT_1 = SINCE_FORMAT_2 | {"relative_violation", "optimality_error"}


def without_new_fields(fields, new=SINCE_FORMAT_1):
    kept = {name: value for name, value in fields.items() if name not in new}
    return kept | ({"optima": [without_new_fields(o, new) for o in kept["optima"]]} if "optima" in kept else {})


@pytest.mark.parametrize("name", ["result_format_1.json", "checkpoint_format_1.json"])
def test_a_file_of_format_1_opens_whole(name):
    loaded, stored = Result.load(RELEASED / name), json.loads((RELEASED / name).read_text())
    assert stored["format_version"] == 1 and without_new_fields(loaded.to_dict()) == without_new_fields(stored)
    assert all(math.isnan(o.relative_violation) and math.isnan(o.optimality_error) for o in (loaded, *loaded.optima))


def test_a_file_of_format_3_opens_whole():
    stored = RELEASED / "result_format_3.json"
    assert Result.load(stored).to_dict() == json.loads(stored.read_text())


def test_a_file_of_format_2_opens_whole():
    stored = RELEASED / "result_format_2.json"
    loaded, fields = Result.load(stored).to_dict(), json.loads(stored.read_text())
    assert without_new_fields(loaded, SINCE_FORMAT_2) == without_new_fields(fields, SINCE_FORMAT_2)


@pytest.mark.parametrize("budget", [{"max_launches": 0}, {"time_limit": 0}], ids=str)
@pytest.mark.parametrize(
    ("name", "program"),
    [("result_format_1.json", hs071()), ("checkpoint_format_1.json", lenses()), ("result_format_2.json", hs071())],
    ids=["result 1", "checkpoint 1", "result 2"],
)
def test_a_stored_file_resumes_with_all_its_optima(name, program, budget, tmp_path):
    path, saved = shutil.copy(RELEASED / name, tmp_path), Result.load(RELEASED / name)
    resumed = ccsolve.solve(program.load(), checkpoint=path, resume=True, **budget)
    assert [o.objective for o in resumed.optima] == pytest.approx([o.objective for o in saved.optima])
    assert [(o.hits, o.converged) for o in resumed.optima] == [(o.hits, True) for o in saved.optima]
    assert resumed.multipliers == pytest.approx(saved.multipliers, abs=1e-6)
    assert Result.load(path).optimality_error < 1e-5


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "Expecting value"),
        ("[1]", "not a ccsolve result"),
        ('{"format": "ccsolve-result", "format_version": 4}', "newer ccsolve"),
        ('{"format": "ccsolve-result", "format_version": 1}', "missing"),
        ("[" * 100_000, "not a ccsolve result"),
    ],
    ids=range(5),
)
def test_other_files_are_refused(tmp_path, content, cause):
    (tmp_path / "file").write_text(content)
    with pytest.raises(ValueError, match=cause):
        Result.load(tmp_path / "file")
