"""Makes Ctrl-C end a command promptly, even inside compiled code or the compiler."""

import os
import signal
import socket
import threading
import time

STATUS = 130
# Enough to stop a flowgraph and to print or save what there is.
_SECONDS_TO_FINISH = 1.6


def bound_the_wait() -> None:
    """Python runs signal handlers between bytecodes, but writes to the wake-up socket at once."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())

    def watch() -> None:
        while reader.recv(1)[0] not in (signal.SIGINT, signal.SIGTERM):
            pass
        time.sleep(_SECONDS_TO_FINISH)
        os._exit(STATUS)

    threading.Thread(target=watch, daemon=True).start()
