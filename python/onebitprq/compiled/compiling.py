"""How kernels are compiled and cached."""

import functools
import hashlib
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Not "fastmath": without reassociation a vector's result does not depend on its batch.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# A step of a kernel. It may not allocate, which spares it the reference counting of arrays. It is
# inlined, since a call pushes each field of each array, which can take longer than the step.
step = numba.njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
# A step that allocates workspace.
allocator = numba.njit(no_cpython_wrapper=True, **_OPTIONS)


@functools.cache
def _fingerprint(package: str) -> str:
    """Of its sources and these. Numba's cache would miss a change in a file that is called."""
    digest, here = hashlib.sha256(), Path(__file__).parent
    for path in sorted([*here.glob("*.py"), *here.with_name(package).rglob("*.py")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


class _Notice(event.Listener):
    """Says why there is a pause. Numba sends no event when it loads from its cache."""

    def __init__(self, text: str) -> None:
        self._text = text

    def on_start(self, _event: Any) -> None:
        if self._text:
            print(self._text, file=sys.stderr, flush=True)
            self._text = ""

    def on_end(self, _event: Any) -> None:
        pass


class Entry:
    """A kernel that Python calls: one signature, compiled or loaded by `load`."""

    _lock = threading.Lock()

    def __init__(self, function: Callable[..., Any], title: str, signature: str) -> None:
        function.__qualname__ += "_" + _fingerprint(function.__module__.split(".")[1])
        self._function, self._title, self._signature = function, title, signature
        self._compiled: Any = None

    def load(self) -> None:
        with self._lock:
            if self._compiled is not None:
                return
            try:
                kernel = numba.njit(cache=True, **_OPTIONS)(self._function)
                keeping = "later runs load it from the cache"
            except RuntimeError:  # neither the install nor the home folder can be written
                kernel = numba.njit(**_OPTIONS)(self._function)
                keeping = "set NUMBA_CACHE_DIR to a writable folder to keep it"
            notice = _Notice(f"onebitprq: compiling the {self._title} kernel; {keeping}")
            with event.install_listener("numba:compile", notice):
                kernel.compile(self._signature)
            kernel.disable_compile()
            self._compiled = kernel

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled(*arguments)
