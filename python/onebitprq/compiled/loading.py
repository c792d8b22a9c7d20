"""Loads kernels where Numba works. This module itself imports without it."""

import contextlib
import contextvars
import functools
import importlib
import warnings
from collections.abc import Iterator
from types import ModuleType
from typing import TypeVar

import numpy as np

from ..checks import InputError
from .helper import load_all

Function = TypeVar("Function")

BACKENDS = ("auto", "numba", "numpy")
_PACKAGE = __name__.partition(".")[0]
_postponed = contextvars.ContextVar[list[ModuleType] | None]("postponed", default=None)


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
    if (postponed := _postponed.get()) is None:
        module.ENTRY.load()
    else:
        postponed.append(module)
    return module


@contextlib.contextmanager
def loading_together() -> Iterator[None]:
    """The kernels that are asked for inside are loaded at its end, and compiled on two cores."""
    if _postponed.get() is not None:  # an outer one will do it
        yield
        return
    modules: list[ModuleType] = []
    token = _postponed.set(modules)
    try:
        yield
    finally:
        _postponed.reset(token)
    load_all(modules)


def kernel_for(package: str, name: str, backend: str) -> ModuleType | None:
    """`load_kernel` as the user's `backend` asks; None where the NumPy code is to run."""
    if backend == "numpy":
        return None
    if module := load_kernel(package, name):
        return module
    if backend == "numba":
        raise InputError(f"backend is 'numba' but {numba_problem()}, or use backend 'numpy'")
    _warn_of_missing_numba()
    return None


def twin_of(plain: Function, package: str, name: str, backend: str) -> Function:
    """The kernel's `run`, which is called as `plain` is; or `plain`, where that is to run."""
    kernel = kernel_for(package, name, backend)
    return kernel.run if kernel else plain


@functools.cache
def _warn_of_missing_numba() -> None:
    warnings.warn(f"the much slower NumPy code runs, as {numba_problem()}", stacklevel=1)
