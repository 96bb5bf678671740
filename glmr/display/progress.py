"""A progress bar that appears only for long work, and only in a terminal or a live notebook."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

_DELAY_SECONDS = 2.0
_REDRAW_SECONDS = 0.1


class Progress:
    """How much of a piece of work is done. Any thread may update it."""

    def __init__(self, total: float | None, description: str, unit: str) -> None:
        self._total = total
        self._description = description
        self._unit = unit
        self._count = 0.0
        self._started = monotonic()
        self._next_draw = self._started + _DELAY_SECONDS
        self._bar: Any = None

    def update(self, n: float = 1) -> None:
        """Count `n` more units as done."""
        with _lock:
            self._count += n
            _draw_outermost()

    def describe(self, text: str) -> None:
        """Change the words before the bar."""
        with _lock:
            self._description = text
            _draw_outermost()

    def draw(self) -> None:
        """Show the count, if it is time to and someone can see it."""
        now = monotonic()
        if now < self._next_draw:
            return
        if self._bar is None:
            if not _someone_is_watching():
                self._next_draw = float("inf")
                return
            self._bar = self._open_bar()
            self._bar.start_t -= now - self._started  # so that the elapsed time is that of the work
        self._next_draw = now + _REDRAW_SECONDS
        self._bar.n = int(self._count) if self._count.is_integer() else self._count
        self._bar.set_description_str(self._description)

    def close(self) -> None:
        """Erase the bar, if it was shown."""
        if self._bar is not None:
            self._bar.close()

    def _open_bar(self) -> Any:
        """Return a new tqdm bar. tqdm is imported here, so that short work never loads it."""
        from tqdm import tqdm

        bar_class = type("Bar", (tqdm,), {"monitor_interval": 0})  # or tqdm leaves a thread running
        # The plain bar serves notebooks too: it needs no widgets, and erases itself.
        return bar_class(
            total=self._total,
            desc=self._description,
            unit=self._unit,
            unit_scale=max(self._total or 0, self._count) >= 10_000,
            leave=False,
            delay=_DELAY_SECONDS / 2,  # skips an empty first frame; the start is then backdated past it
            file=sys.stdout if _in_notebook() else sys.stderr,  # notebooks paint stderr red
        )


_lock = threading.RLock()
_running: list[Progress] = []  # the outermost first


def _draw_outermost() -> None:
    if _running:
        _running[0].draw()


def _in_notebook() -> bool:
    """True in a kernel whose request came from a live front end; batch runs allow no input."""
    ipython = sys.modules.get("IPython")
    if ipython is None:
        return False
    kernel = getattr(ipython.get_ipython(), "kernel", None)
    return kernel is not None and bool(getattr(kernel, "_allow_stdin", True))


def _someone_is_watching() -> bool:
    try:
        return _in_notebook() or sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stderr, or it is closed
        return False


@contextmanager
def progress_bar(total: float | None = None, description: str = "", unit: str = "it") -> Iterator[Progress]:
    """Show a bar once work has run for two seconds in a terminal or notebook, and erase it at the end.

    Where several are open at once, only the first is shown.

    >>> with progress_bar(3, "Refitting") as bar:
    ...     bar.update()
    """
    work = Progress(total, description, unit)
    with _lock:
        _running.append(work)
    try:
        yield work
    finally:
        with _lock:
            _running.remove(work)
            work.close()
