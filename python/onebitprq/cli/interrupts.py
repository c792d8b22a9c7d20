"""Makes Ctrl-C end a command promptly, even inside compiled code or the compiler."""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator

STATUS = 130
# Enough to stop a flowgraph and to print or save what there is.
_SECONDS_TO_FINISH = 1.6
_SIGNALS = signal.SIGINT, signal.SIGTERM
_saving = threading.Lock()
_DEADLINE_NOTICE = b"onebitprq: stopped in the middle of a step; nothing more was saved\n"


def bound_the_wait() -> None:
    """Python runs signal handlers between bytecodes, but writes to the wake-up socket at once."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())

    def watch() -> None:
        while reader.recv(1)[0] not in _SIGNALS:
            pass
        time.sleep(_SECONDS_TO_FINISH)
        while not _saving.acquire(blocking=False):
            with _saving:
                pass
            time.sleep(_SECONDS_TO_FINISH)  # for the report that follows
        with contextlib.suppress(OSError):
            os.write(2, _DEADLINE_NOTICE)
        os._exit(STATUS)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def saving(what: str, interrupted: bool = False) -> Iterator[None]:
    """Holds Ctrl-C back until the block ends, and says so, at once if already `interrupted`."""
    held = False

    def hold(*_: object) -> None:
        nonlocal held
        held = True
        with contextlib.suppress(OSError, RuntimeError):  # a signal may come within a print
            print(f"onebitprq: interrupted; saving {what} first", file=sys.stderr, flush=True)

    with contextlib.ExitStack() as restore, _saving:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                restore.callback(signal.signal, number, signal.signal(number, hold))
        if interrupted:
            hold()
        yield
    if held and not interrupted:
        raise KeyboardInterrupt
