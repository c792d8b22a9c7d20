"""Loads kernels where Numba works. This module itself imports without it."""

import functools
import importlib
from types import ModuleType

import numpy as np

_PACKAGE = __name__.partition(".")[0]


@functools.cache
def numba_problem() -> str | None:
    """Why there can be no kernels, and the cure."""
    try:
        numba = importlib.import_module("numba")
    except ImportError as error:
        cure = f"pip install numba numpy=={np.__version__}"
        return f"Numba failed to import ({error}); to mend it: {cure}"
    return "Numba is switched off; unset NUMBA_DISABLE_JIT" if numba.config.DISABLE_JIT else None


@functools.cache
def load_kernel(package: str, name: str) -> ModuleType | None:
    """A module of the package's `kernels`, ready to call; None if Numba cannot be used."""
    if numba_problem():
        return None
    module = importlib.import_module(f"{_PACKAGE}.{package}.kernels.{name}")
    module.ENTRY.load()
    return module
