"""A progress bar on standard error. Without tqdm there is none."""

import contextlib
import sys
from collections.abc import Callable, Iterator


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
    # A log file gets a line now and then, and none from a short job.
    pause = 0.1 if sys.stderr.isatty() else 5.0
    with tqdm(
        desc=title,
        total=total or None,
        unit=f" {unit}",
        unit_scale=True,
        leave=False,
        mininterval=pause,
        miniters=0,
        delay=pause,
    ) as bar:
        yield lambda done: bar.update((min(done, total) if total else done) - bar.n)
