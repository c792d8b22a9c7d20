"""Lets one thread at a time run its Python code: a block's, or one of the receiver's.

NumPy lets go of the GIL in every small call. With several threads waiting for it, each call wakes
one, and the wake-ups cost more than the work. A thread waiting here does not want the GIL.
"""

import contextlib
import threading
import time
from collections.abc import Iterator

# Turns are only a courtesy: a thread that waits this long goes ahead, so nothing can deadlock.
_PATIENCE_SECONDS = 0.2

_lock = threading.Lock()
_thread = threading.local()


def own_seconds() -> float:
    """A clock that stands still while this thread waits for its turn."""
    return time.perf_counter() - getattr(_thread, "waited", 0.0)


def _take() -> None:
    began = own_seconds()
    _thread.holding = _lock.acquire(timeout=_PATIENCE_SECONDS)
    _thread.waited = time.perf_counter() - began


def _give() -> bool:
    if held := getattr(_thread, "holding", False):
        _thread.holding = False
        _lock.release()
    return held


@contextlib.contextmanager
def exclusive() -> Iterator[None]:
    _take()
    try:
        yield
    finally:
        _give()


@contextlib.contextmanager
def released() -> Iterator[None]:
    """Within `exclusive`, for a long stretch without the GIL: a kernel, or a write to disk."""
    held = _give()
    try:
        yield
    finally:
        if held:
            _take()
