"""How kernels are compiled and cached."""

import hashlib
import inspect
import re
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Not "fastmath": without reassociation a vector's result does not depend on its batch.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_COMPILED_MODULES = re.compile(r"onebitprq\.(compiled|.*\.kernels)\.")

# A step of a kernel. It may not allocate, which spares it the reference counting of arrays. It is
# inlined, since a call pushes each field of each array, which can take longer than the step.
step = numba.njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
# A step that allocates workspace.
allocator = numba.njit(no_cpython_wrapper=True, **_OPTIONS)


def _fingerprint(module_name: str) -> str:
    """Of the code and constants that a kernel is made from. Numba's cache watches one file only."""
    digest, waiting, seen = hashlib.sha256(), [module_name], {module_name}
    while waiting:
        module = sys.modules[waiting.pop()]
        digest.update(Path(str(module.__file__)).read_bytes())
        for value in vars(module).values():
            if isinstance(value, int | float):
                digest.update(repr(value).encode())
            home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
            if _COMPILED_MODULES.match(str(home)) and home not in seen:
                seen.add(home)
                waiting.append(home)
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
        function.__qualname__ += "_" + _fingerprint(function.__module__)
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
