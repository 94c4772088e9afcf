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
