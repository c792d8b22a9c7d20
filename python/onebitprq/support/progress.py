"""A progress bar on standard error. Without tqdm there is none."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

_TERMINAL_PAUSE, _LOG_PAUSE = 0.1, 5.0  # seconds between updates


class _BesideBar:
    """Stands in for standard error, so that no message lands on the bar's line."""

    def __init__(self, bar: Any) -> None:
        self._bar, self._stream, self._drawn = bar, sys.stderr, False

    def show(self, done: float) -> None:
        bar = self._bar
        if bar.update((min(done, bar.total) if bar.total else done) - bar.n):
            self._drawn = True

    def write(self, text: str) -> int:
        if self._drawn:
            self._drawn = False
            if self._stream.isatty():
                self._bar.clear()
            else:
                self._stream.write("\n")
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def progress_bar(
    title: str, total: float, unit: str, shown: bool = True
) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the amount done. A total of 0 means that it is not known."""
    try:
        from tqdm import tqdm
    except ImportError:
        shown = False
    if not shown:
        yield lambda done: None
        return
    # A log file gets an update now and then, and none from a short job. It cannot be wiped, so
    # there the bar ends its line.
    is_log = not sys.stderr.isatty()
    pause = _LOG_PAUSE if is_log else _TERMINAL_PAUSE
    with tqdm(
        desc=title,
        total=total or None,
        unit=f" {unit}",
        unit_scale=True,
        leave=is_log,
        mininterval=pause,
        miniters=0,
        delay=pause,
    ) as bar:
        beside: Any = _BesideBar(bar)
        with contextlib.redirect_stderr(beside):
            yield beside.show
