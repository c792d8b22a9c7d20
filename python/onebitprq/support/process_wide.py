"""Holds a setting of the whole process for as long as any thread needs it."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator

Setting = Callable[[], Iterator[None]]


def process_wide(setting: Setting) -> Callable[[], "contextlib._GeneratorContextManager[None]"]:
    """As `contextmanager`, but the first holder enters `setting`, and the last one leaves it."""
    lock, held, holders = threading.Lock(), contextlib.ExitStack(), 0

    @contextlib.contextmanager
    @functools.wraps(setting)
    def shared() -> Iterator[None]:
        nonlocal holders
        with lock:
            if not holders:
                held.enter_context(contextlib.contextmanager(setting)())
            holders += 1
        try:
            yield
        finally:
            with lock:
                holders -= 1
                if not holders:
                    held.close()

    return shared
