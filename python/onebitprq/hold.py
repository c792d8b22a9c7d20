"""Runs a script, and then holds its terminal open: python -m onebitprq.hold SCRIPT [FLAG ...]

Companion runs a No-GUI flowgraph in a terminal that closes with the run, and takes the result or
the error with it. This is the examples' Run Command, so saved flowgraphs depend on its name.
"""

import contextlib
import os
import signal
import subprocess
import sys


def main(arguments: list[str]) -> int:
    if not arguments:
        print("usage: python -m onebitprq.hold SCRIPT [FLAG ...]", file=sys.stderr)
        return 2
    command = [sys.executable, "-u", *arguments]
    if not (os.isatty(0) and os.isatty(1)):
        if sys.platform != "win32":
            os.execv(command[0], command)  # so that Companion's stop button reaches the script
        return subprocess.call(command)
    # Ctrl-C is for the script, which then prints what it has counted.
    before = signal.signal(signal.SIGINT, lambda *_: None)
    status = subprocess.call(command)
    signal.signal(signal.SIGINT, before)
    ending = f"failed with status {status}" if status else "has finished"
    with contextlib.suppress(EOFError, KeyboardInterrupt):
        input(f"\nThe flowgraph {ending}. Press Enter to close. ")
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
