"""Loads kernels where Numba works. This module itself imports without it."""

import functools
import importlib
from types import ModuleType
from typing import TypeVar

import numpy as np

from ..diagnostics import Fallback, warn
from ..support.checks import InputError

Function = TypeVar("Function")

BACKENDS = ("auto", "numba", "numpy")
_PACKAGE = __name__.partition(".")[0]


class _NoKernel(Exception):
    """Why a kernel cannot be had, and the cure."""


def _failure(action: str, error: Exception) -> _NoKernel:
    cause = f"{type(error).__name__}: {str(error).strip()}".splitlines()[0]
    cure = f"reinstall it with pip or conda, and keep NumPy at {np.__version__}"
    failure = _NoKernel(f"Numba failed to {action} ({cause}); {cure}")
    failure.__cause__ = error
    return failure


@functools.cache
def _numba_failure() -> _NoKernel | None:
    try:
        disabled = importlib.import_module("numba").config.DISABLE_JIT
    except Exception as error:  # a mismatch with NumPy or LLVM can raise anything
        return _failure("import", error)
    return _NoKernel("Numba is switched off; unset NUMBA_DISABLE_JIT") if disabled else None


@functools.cache
def _kernel_or_failure(package: str, name: str) -> ModuleType | _NoKernel:
    if failure := _numba_failure():
        return failure
    try:
        module = importlib.import_module(f"{_PACKAGE}.{package}.kernels.{name}")
        module.ENTRY.load()
    except Exception as error:
        return _failure("compile", error)
    return module


def kernel_for(package: str, name: str, backend: str, quiet: bool = False) -> ModuleType | None:
    """A module of the package's `kernels`, ready to call; None where the NumPy code is to run.

    Be `quiet` where that code is not much slower, and so is worth no warning.
    """
    if backend == "numpy":
        return None
    found = _kernel_or_failure(package, name)
    if not isinstance(found, _NoKernel):
        return found
    if backend == "numba":
        raise InputError(f"backend is 'numba' but {found}, or use backend 'numpy'") from found
    if not quiet:
        _warn_once(str(found))
    return None


def twin_of(
    plain: Function, package: str, name: str, backend: str, quiet: bool = False
) -> Function:
    """The kernel's `run`, which is called as `plain` is; or `plain`, where that is to run."""
    kernel = kernel_for(package, name, backend, quiet)
    return kernel.run if kernel else plain


@functools.cache
def _warn_once(problem: str) -> None:
    warn(Fallback(f"the much slower NumPy code runs, as {problem}"))
