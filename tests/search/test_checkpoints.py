import pytest
from problems import hs071, rastrigin

import ccsolve


def test_resume_refuses_another_models_file_and_leaves_it(tmp_path):
    path, other = tmp_path / "checkpoint.json", hs071()
    ccsolve.solve(hs071().load(), checkpoint=path, max_launches=2)
    before, other.objective = path.read_bytes(), 1.0001 * other.objective
    for problem in other, hs071(upper=6), rastrigin(3):
        with pytest.raises(ValueError, match="another model"):
            ccsolve.solve(problem.load(), checkpoint=path, resume=True)
    assert path.read_bytes() == before


def test_a_checkpoints_points_are_judged_again(tmp_path):
    path = tmp_path / "checkpoint.json"
    saved = ccsolve.solve(hs071().load(), max_launches=2)
    saved.x[:] = saved.optima[0].x[:] = 1
    saved.save(path)
    assert not ccsolve.solve(hs071().load(), checkpoint=path, resume=True, max_launches=0).feasible


def test_a_checkpoint_never_overwrites_another_kind_of_file(hs071_file):
    before = hs071_file.read_bytes()
    with pytest.raises(ValueError, match="would overwrite"):
        ccsolve.solve(hs071_file, checkpoint=hs071_file)
    assert hs071_file.read_bytes() == before


def test_an_unwritable_checkpoint_fails_at_once(tmp_path):
    with pytest.raises(OSError, match="absent"):
        ccsolve.solve(hs071().load(), checkpoint=tmp_path / "absent" / "checkpoint.json", time_limit=600)
