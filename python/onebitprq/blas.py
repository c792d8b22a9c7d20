"""Holds BLAS to one thread while our own code runs."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()
_holders = 0
_limit = contextlib.ExitStack()


@functools.cache
def _controller() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None  # only speed is at stake
    return ThreadpoolController()


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """On matrices this small, BLAS threads only spin against the scheduler's and our own.

    The setting is process-wide, so the last holder to leave restores it.
    """
    global _holders
    with _lock:
        if _holders == 0 and _controller() is not None:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.close()
