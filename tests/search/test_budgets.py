import logging
import signal

import pytest
from problems import hs071, process_selection, rastrigin

import ccsolve
from ccsolve.api import session


def test_budgets():
    model = rastrigin(5).load()
    counted = ccsolve.solve(model, max_launches=7)
    assert (counted.n_local_solves, counted.status) == (7, "launch_limit")
    reached = ccsolve.solve(model, target=0, time_limit=60)
    assert (reached.status, reached.objective <= 0) == ("target", True)
    assert ccsolve.solve(model, time_limit=0.1).status == "time_limit"
    assert ccsolve.solve(model, time_limit=0).x.shape == (5,)
    assert len(ccsolve.solve(model, max_optima=3).optima) == 3


def test_the_callback_sees_each_incumbent_and_can_stop():
    seen = []
    result = ccsolve.solve(rastrigin(8).load(), callback=lambda best: seen.append(best) or len(seen) == 3)
    assert (result.status, len(seen)) == ("callback", 3)
    assert seen[0].objective > seen[1].objective > seen[2].objective == result.objective


def test_an_exception_in_the_callback_carries_the_result():
    with pytest.raises(ZeroDivisionError) as caught:
        ccsolve.solve(hs071().load(), callback=lambda _: 1 / 0)
    assert caught.value.result.feasible


def test_a_library_is_silent_but_logs(capfd, caplog):
    with caplog.at_level(logging.INFO, "ccsolve"):
        ccsolve.solve(process_selection().load())
    assert capfd.readouterr() == ("", "")
    assert "objective 7.6671" in caplog.text


def test_the_progress_bar(capfd):
    ccsolve.solve(hs071().load(), time_limit=0.5, progress=True)
    assert "best 17.01" in capfd.readouterr().err


def test_ctrl_c_as_the_result_is_made_still_counts(monkeypatch):
    snapshot, presses = session.snapshot, [signal.SIGINT]

    def pressing(*arguments):
        while presses:
            signal.raise_signal(presses.pop())
        return snapshot(*arguments)

    monkeypatch.setattr(session, "snapshot", pressing)
    result = ccsolve.find_feasible(hs071().load())
    assert (result.status, result.feasible) == ("interrupted", True)
