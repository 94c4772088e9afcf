import sys
import time

import pytest

from penreg import SparseLM, progress
from tests.support import simulate


@pytest.mark.parametrize(
    ("show", "quiet_seconds", "appears"),
    [(None, 1e9, False), (None, -1, True), (True, 1e9, True), (False, -1, False)],
)
def test_the_bar_is_for_long_work(capsys, monkeypatch, show, quiet_seconds, appears):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet_seconds)
    X, y = simulate("gaussian")
    SparseLM(y, X).fit(progress=show)
    assert ("/1100" in capsys.readouterr().err) == appears


def test_other_threads_are_stopped_when_the_work_ends():
    with pytest.raises(KeyboardInterrupt), progress.Progress(10, False, "") as bar:
        raise KeyboardInterrupt
    with pytest.raises(progress.Cancelled):
        bar.tick(1)


def test_a_log_file_is_not_filled_with_states_of_the_bar(capsys):
    with progress.Progress(20, True, "penreg") as bar:
        for _ in range(4):
            time.sleep(0.11)  # Longer than the pause between a terminal's updates.
            bar.tick(1)
    assert capsys.readouterr().err.count("/20") == 1


def test_the_bar_needs_no_stderr(monkeypatch):
    X, y = simulate("gaussian")
    expected = SparseLM(y, X).fit(progress=False).params
    monkeypatch.setattr(sys, "stderr", None)
    assert SparseLM(y, X).fit(progress=True).params.equals(expected)
