"""Compiles a kernel through Numba's cache, or around it. A cache is never worth a failed run."""

import contextlib
import hashlib
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numba
from numba.core import errors, event

_CURE = "set NUMBA_CACHE_DIR to a writable folder to keep it"


def compiled(
    function: Callable[..., Any], title: str, signature: str, options: Mapping[str, Any]
) -> Any:
    """`function` as a Numba kernel with this one signature."""

    def finished(kernel: Any, remark: str) -> Any:
        notice = _Notice(f"onebitprq: compiling the {title} kernel; {remark}")
        try:
            with event.install_listener("numba:compile", notice):
                kernel.compile(signature)
        except OSError as error:
            if not kernel.signatures:
                raise
            _say(f"onebitprq: the {title} kernel was not saved ({error.strerror}); {_CURE}")
        kernel.disable_compile()
        return kernel

    try:
        kernel = numba.njit(cache=True, **options)(function)
        try:
            _check_digests(kernel)
            finished(kernel, "later runs load it from the cache")
        except errors.NumbaError:
            raise
        except Exception:  # a damaged pickle can raise anything
            kernel.recompile()  # with nothing compiled yet, this only empties the kernel's cache
            finished(kernel, "its copy in the cache was damaged")
    except (RuntimeError, OSError):  # no folder can be written, or the disk is full
        return finished(numba.njit(**options)(function), _CURE)
    if kernel.stats.cache_misses:
        _save_digests(kernel)
    return kernel


def _check_digests(kernel: Any) -> None:
    """Numba runs cached machine code unchecked, so damage there is a crash or a wrong number."""
    for code, digest in _cached_files(kernel):
        with contextlib.suppress(FileNotFoundError):
            if digest.read_bytes() not in (b"", _digest_of(code)):  # empty while being written
                raise ValueError(f"{code} has changed")


def _save_digests(kernel: Any) -> None:
    with contextlib.suppress(OSError):
        for code, digest in _cached_files(kernel):
            digest.write_bytes(_digest_of(code))


def _cached_files(kernel: Any) -> list[tuple[Path, Path]]:
    """Each file of machine code, with the file for its digest."""
    found = Path(kernel.stats.cache_path).glob(f"*.{kernel.py_func.__qualname__}-*.nbc")
    return [(code, code.with_suffix(".sha256")) for code in found]


def _digest_of(file: Path) -> bytes:
    return hashlib.sha256(file.read_bytes()).digest()


class _Notice(event.Listener):
    """Says why there is a pause. Numba sends no event when it loads from its cache."""

    def __init__(self, text: str) -> None:
        self._text = text

    def on_start(self, _event: Any) -> None:
        if self._text:
            _say(self._text)
            self._text = ""

    def on_end(self, _event: Any) -> None:
        pass


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
