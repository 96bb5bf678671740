import io
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from glmr.display import progress, progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def clock(monkeypatch):
    """A list whose one item is the time."""
    now = [0.0]
    monkeypatch.setattr(progress, "monotonic", lambda: now[0])
    return now


def watch(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream)
    return stream


def test_a_bar_appears_late_and_leaves_nothing(monkeypatch, clock):
    screen = watch(monkeypatch, Terminal())
    threads = threading.active_count()
    with progress_bar(4, "Fitting") as bar:
        bar.update()
        assert screen.getvalue() == ""
        clock[0] = 3
        bar.update()
        assert "Fitting:  50%" in screen.getvalue()
        clock[0] = 4
        bar.describe("Checking")
        assert "Checking:  50%" in screen.getvalue()
    *_, drawn, erased, rest = screen.getvalue().split("\r")
    assert (erased, rest) == (" " * len(drawn), "")
    assert "\n" not in screen.getvalue()
    assert threading.active_count() == threads


def test_a_pipe_gets_nothing(monkeypatch, clock):
    pipe = watch(monkeypatch, io.StringIO())
    with progress_bar() as bar:
        clock[0] = 60
        bar.update()
    assert pipe.getvalue() == ""


def test_only_the_outermost_is_shown(monkeypatch, clock):
    screen = watch(monkeypatch, Terminal())
    with progress_bar(2, "outer"), progress_bar(description="inner") as inner:
        clock[0] = 3
        inner.update()
    assert "outer:   0%" in screen.getvalue()
    assert "inner" not in screen.getvalue()


def test_threads_share_a_bar_and_an_error_frees_it(monkeypatch, clock):
    screen = watch(monkeypatch, Terminal())
    with pytest.raises(KeyError), progress_bar(description="failed"):
        raise KeyError
    with progress_bar(2000) as bar, ThreadPoolExecutor(4) as pool:
        list(pool.map(bar.update, [1] * 999))
        clock[0] = 3
        bar.update()
    assert "1000/2000" in screen.getvalue()


@pytest.mark.slow
def test_short_work_does_not_import_tqdm():
    code = (
        "import sys, glmr.display as d\nwith d.progress_bar() as p: p.update()\nprint('tqdm' in sys.modules)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).strip()
        == b"False"
    )
