"""Runs a flowgraph so that nothing goes wrong in silence."""

from __future__ import annotations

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
    """Runs a flowgraph to its end. Unlike `tb.run()`, it raises the error of a block that fails.

    Args:
        tb: A `gr.top_block` whose blocks are connected.
        timeout: The most seconds to run for. None sets no limit.
        progress: A function of no arguments, which is called about ten times a second.

    Raises:
        BlockError: The first error of the flowgraph's blocks.
        TimeoutError: If the time ran out. As after Ctrl-C, the flowgraph is stopped and the sinks
            keep what they have.

    Example:
        >>> from gnuradio import blocks, gr
        >>> import onebitprq as ob
        >>> tb, sink = gr.top_block(), blocks.vector_sink_c(8)
        >>> tb.connect(ob.rayleigh_source(num_antennas=8, num_frames=2), sink)
        >>> ob.run(tb, timeout=60)
        >>> len(sink.data()) // 8
        200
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
