"""Loads several kernels with a second process's help, since Numba compiles on one core."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from types import ModuleType

# With the caller's path and no more: `-c` would add the working folder.
_PROGRAM = """
import os, sys
sys.path[:] = os.environ["PYTHONPATH"].split(os.pathsep)
import importlib
for name in sys.argv[1:]:
    importlib.import_module(name).ENTRY.load()
"""
_PATIENCE_SECONDS, _POLL_SECONDS = 30, 0.1


def load_all(kernels: Sequence[ModuleType]) -> None:
    """The helper fills the cache from the list's end. What it has not done, the caller does."""
    missing = _kindred_first([kernel for kernel in kernels if kernel.ENTRY.awaits_compiling()])
    wanted = len(missing) > 1 and _cores() > 1
    helper = _started([kernel.__name__ for kernel in missing[:0:-1]]) if wanted else None
    try:
        for number, kernel in enumerate(missing):
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while helper and helper.poll() is None and _is_at(missing[number:]):
                if time.monotonic() > deadline:
                    helper.kill()
                time.sleep(_POLL_SECONDS)
            kernel.ENTRY.load()
    finally:
        if helper:
            helper.kill()  # Numba replaces its files whole, so none is left half written
            helper.wait()
    for kernel in kernels:
        kernel.ENTRY.load()


def _kindred_first(kernels: Sequence[ModuleType]) -> list[ModuleType]:
    """Those that share most with the largest, so that one process compiles their common steps."""
    largest = set(max((kernel.ENTRY.sources for kernel in kernels), key=len, default=()))
    return sorted(kernels, key=lambda kernel: -len(largest.intersection(kernel.ENTRY.sources)))


def _is_at(kernels: Sequence[ModuleType]) -> bool:
    """Whether a helper that goes backwards is compiling the first of these."""
    first, *later = (kernel.ENTRY.awaits_compiling() for kernel in kernels)
    return first and not any(later)


def _started(modules: Sequence[str]) -> "subprocess.Popen[bytes] | None":
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    line, nowhere = [sys.executable or "", "-c", _PROGRAM, *modules], subprocess.DEVNULL
    try:
        return subprocess.Popen(
            line, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=environment
        )
    except OSError:
        return None


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
