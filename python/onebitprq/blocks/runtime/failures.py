"""What becomes of an error inside a block: it ends the flowgraph, and someone gets to see it."""

import atexit
import ctypes
import dis
import os
import sys
import threading
import weakref
from types import FrameType
from typing import Any

# Time for the items ahead of a bad one to drain, before branches that it cannot reach are stopped.
_GRACE_SECONDS = 2.0


class BlockError(RuntimeError):
    """An error that ended a flowgraph. `run` raises it, and the block keeps it as its `error`.

    Attributes:
        block: The name of the block that failed.
        item: Where in the stream it failed, counting the block's items from 0.
        cause: What was wrong, and what to do.

    Example:
        >>> from gnuradio import blocks, gr
        >>> import onebitprq as ob
        >>> tb, untagged = gr.top_block(), blocks.vector_source_c([1 + 1j] * 8, False, 8)
        >>> detector = ob.linear_equalizer(num_antennas=8, num_users=1)
        >>> tb.connect(untagged, detector, blocks.null_sink(gr.sizeof_gr_complex))
        >>> try:
        ...     ob.run(tb)
        ... except ob.BlockError as error:
        ...     print(error.item, "csi" in error.cause)
        0 True
    """

    def __init__(self, block: str, item: int, cause: str) -> None:
        super().__init__(block, item, cause)
        self.block, self.item, self.cause = block, item, cause

    def __str__(self) -> str:
        return f"{self.block}: item {self.item}: {self.cause}"


# Errors that the program has not collected, in order, each with a reference to its flowgraph.
_unseen: dict[BlockError, Any] = {}
_main_frame: FrameType | None = None
_stopping = threading.Lock()


def report(error: BlockError, flowgraph: Any) -> None:
    global _main_frame
    print(f"onebitprq: error: {error}", file=sys.stderr, flush=True)
    reference = None if flowgraph is None else weakref.ref(flowgraph)
    _unseen[error] = reference
    if _main_frame is None:
        atexit.register(_fail_the_exit_status)
    frame = sys._current_frames().get(threading.main_thread().ident or 0)
    while frame and frame.f_back:
        frame = frame.f_back
    _main_frame = _main_frame or frame
    if flowgraph is not None:
        _stop_after_grace(flowgraph)


def _stop_after_grace(flowgraph: Any) -> None:
    """Stops this run and no later one, which may have none of our blocks to say that it began."""
    reference = weakref.ref(flowgraph)

    def stop() -> None:
        with _stopping:
            if (top := reference()) is not None and vars(top).get("start") is start:
                top.stop()

    def start(*arguments: Any, **options: Any) -> Any:
        top: Any = reference()
        with _stopping:
            vars(top).pop("start", None)
        return top.start(*arguments, **options)

    flowgraph.start = start  # hides the class's method, until the next run
    timer = threading.Timer(_GRACE_SECONDS, stop)
    timer.daemon = True
    timer.start()


def mark_seen(error: BlockError) -> None:
    _unseen.pop(error, None)


def unseen() -> list[tuple[BlockError, Any]]:
    """Each with a weak reference to its flowgraph, or None if that is not known."""
    return list(_unseen.items())


def _script_ran_to_its_end() -> bool:
    """False after sys.exit or an exception: that program has chosen its own status."""
    if _main_frame is None or hasattr(sys, "ps1") or sys.flags.inspect:
        return False
    return dis.opname[_main_frame.f_code.co_code[_main_frame.f_lasti]].startswith("RETURN")


def _fail_the_exit_status() -> None:
    """A script made by Companion never asks for errors, and would exit 0."""
    if not (_unseen and _script_ran_to_its_end()):
        return
    print(f"onebitprq: exit status 1, because of: {next(iter(_unseen))}", file=sys.stderr)
    try:
        # At C's exit, when Python has closed its files: fflush(NULL), then _exit(1).
        libc = ctypes.CDLL(None)
        for function, argument in (("_exit", 1), ("fflush", None)):
            libc["__cxa_atexit"](libc[function], ctypes.c_void_p(argument), None)
    except (AttributeError, OSError, TypeError):
        sys.stdout.flush()
        os._exit(1)
