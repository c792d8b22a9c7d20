"""Runs a flowgraph so that nothing goes wrong in silence."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from . import failures

_POLL_SECONDS = 0.1


def run(
    tb: Any, *, timeout: float | None = None, progress: Callable[[], object] | None = None
) -> None:
    """Runs a top block to its end, and raises the first BlockError of its blocks.

    Ctrl-C, or `timeout` seconds passing, stops the flowgraph and raises KeyboardInterrupt or
    TimeoutError; the sinks keep what they have. `progress` is called about ten times a second.
    """
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    earlier = {error for error, _ in failures.unseen()}
    finished = threading.Event()

    def wait() -> None:
        try:
            tb.wait()
        finally:
            finished.set()

    tb.start()
    waiter = threading.Thread(target=wait, daemon=True)
    try:
        waiter.start()
        while not finished.wait(_POLL_SECONDS) and time.monotonic() < deadline:
            if progress:
                progress()
    finally:
        if cut_short := not finished.is_set():
            tb.stop()
            tb.wait()

    errors = [
        error
        for error, flowgraph in failures.unseen()
        if error not in earlier and (flowgraph is None or flowgraph() is tb)
    ]
    for error in errors:
        failures.mark_seen(error)
    if errors:
        raise errors[0]
    if cut_short:
        raise TimeoutError(f"the flowgraph was still running after {timeout} s, and was stopped")
