"""How kernels are compiled."""

import hashlib
import inspect
import re
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted

from . import caching

# Not "fastmath": without reassociation a vector's result does not depend on its batch.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_COMPILED_MODULES = re.compile(r"onebitprq\.(compiled\.(?!caching)|.*\.kernels\.)")

# A step of a kernel. It may not allocate, which spares it the reference counting of arrays. It is
# inlined, since a call pushes each field of each array, which can take longer than the step.
step = numba.njit(_nrt=False, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
# A step that allocates workspace.
allocator = numba.njit(no_cpython_wrapper=True, **_OPTIONS)


def readable(kind: str, dimensions: int) -> str:
    """The Numba type of an array that a kernel only reads: any view will do, with no copy."""
    return f"Array({kind}, {dimensions}, 'A', readonly=True, aligned=False)"


def _sources(module_name: str) -> list[str]:
    """The modules whose compiled code a kernel is made from."""
    found = [module_name]
    for name in found:
        for value in vars(sys.modules[name]).values():
            home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
            is_compiled = _COMPILED_MODULES.match(str(home)) or is_jitted(value)
            if is_compiled and home not in found:
                found.append(home)
    return found


def _fingerprint(sources: Sequence[str]) -> str:
    """Of their code and constants. Numba's cache watches one file only."""
    digest = hashlib.sha256()
    for module in map(sys.modules.__getitem__, sources):
        digest.update(Path(str(module.__file__)).read_bytes())
        for value in vars(module).values():
            if isinstance(value, int | float):
                digest.update(repr(value).encode())
    return digest.hexdigest()[:12]


class Entry:
    """A kernel that Python calls: one signature, compiled or loaded by `load`."""

    _lock = threading.Lock()

    def __init__(self, function: Callable[..., Any], title: str, signature: str) -> None:
        function.__qualname__ += "_" + _fingerprint(_sources(function.__module__))
        self._function, self._title, self._signature = function, title, signature
        self._compiled: Any = None

    def load(self) -> None:
        with self._lock:
            if self._compiled is None:
                self._compiled = caching.compiled(
                    self._function, self._title, self._signature, _OPTIONS
                )

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled(*arguments)
