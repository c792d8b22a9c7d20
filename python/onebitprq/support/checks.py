"""Argument checks. Each error names the value and what is allowed."""

import cmath
import difflib
import importlib
import math
import numbers
import sys
from collections.abc import Collection, Mapping
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..diagnostics import UnusedSetting, warn
from . import limits


class InputError(ValueError):
    """A value, tag or file that cannot be used. The message says why, and what to do.

    Example:
        >>> import onebitprq as ob
        >>> try:
        ...     ob.qam_points(8)
        ... except ob.InputError as error:
        ...     print(error)
        order is 8; use a square QAM order: 4, 16, 64, 256, 1024, 4096
    """


class ItemError(InputError):
    """An InputError in one row of a batch."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(row, cause)
        self.row, self.cause = row, cause

    def __str__(self) -> str:
        return f"row {self.row}: {self.cause}"


class GnuRadioMissing(InputError, ImportError):
    """A block was asked for in a Python that has no GNU Radio."""


class DefaultInt(int):
    """An argument's default, which can be told from the same number when it is typed."""


class DefaultName(str):
    """The same, for a name."""


def _is_finite_real(value: Any) -> bool:
    if type(value) in (int, float):  # the tests below are slow, and tags are many
        return -math.inf < value < math.inf
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return isinstance(value, numbers.Integral) or math.isfinite(value)


def _allowed(low: float, high: float) -> str:
    if high == math.inf:
        return "" if low == -math.inf else f" of at least {low:,}"
    return f" from {low:,} to {high:,}"


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Whole floats pass, since people write 1e6."""
    if not (_is_finite_real(value) and value == int(value) and low <= value <= high):
        raise InputError(f"{name} is {value!r}; use a whole number{_allowed(low, high)}")
    return int(value)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if not (_is_finite_real(value) and low <= value <= high):
        raise InputError(f"{name} is {value!r}; use a finite number{_allowed(low, high)}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if not (_is_finite_real(value) and value > 0):
        raise InputError(f"{name} is {value!r}; use a finite number above 0")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """Refuses strings, since "False" would count as true."""
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} is {value!r}; use True or False")
    return bool(value)


def suggestion(word: Any, known: Collection[str]) -> str:
    """' (did you mean ...?)' if a known word is near, else nothing."""
    nearest = difflib.get_close_matches(str(word).lower(), list(known), n=1)
    return f" (did you mean {nearest[0]!r}?)" if nearest else ""


def choice(name: str, value: Any, known: Collection[str]) -> str:
    word = value.strip().lower() if isinstance(value, str) else ""
    if word not in known:
        raise InputError(
            f"{name} is {value!r}{suggestion(value, known)}; use one of {', '.join(known)}"
        )
    return word


def warn_of_unused(reasons: Mapping[str, str], stacklevel: int = 1) -> None:
    """One warning for each setting that was given and changes nothing, with the reason why."""
    for name, reason in reasons.items():
        warn(
            UnusedSetting(f"{name} has no effect: {reason}", setting=name),
            stacklevel=stacklevel + 1,
        )


def antennas(value: Any) -> int:
    return integer("the number of antennas", value, 1, limits.MAX_ANTENNAS)


def users(value: Any) -> int:
    return integer("the number of users", value, 1, limits.MAX_USERS)


def seed(value: Any) -> int:
    return integer("seed", value, 0, limits.MAX_SEED)


def variance(name: str, value: Any) -> float:
    return number(name, value, 0, limits.MAX_VARIANCE)


def sequence(name: str, values: Any) -> list[Any]:
    if not isinstance(values, list | tuple | np.ndarray):
        raise InputError(f"{name} is {values!r}; give a list")
    return list(values)


def is_given(values: Any) -> bool:
    """False for None and for an empty list, which is how Companion leaves a vector out."""
    return values is not None and not (isinstance(values, list | tuple) and not values)


def numeric(name: str, values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length; give a regular array") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} holds {array.dtype} values; give an array of numbers")
    return array


def finite(name: str, values: np.ndarray) -> None:
    if cmath.isfinite(np.vdot(values, values)):  # several times faster than looking at each
        return
    good = np.isfinite(values)
    if not good.all():
        row, *column = (int(index) for index in np.argwhere(~np.atleast_1d(good))[0])
        place = (row, *column)
        value = np.atleast_1d(values)[place]
        where = f" in column {column[-1]}" if column else ""
        raise ItemError(row, f"{name} holds {value}{where}; NaN and infinite values cannot be used")


def finite_complex(name: str, values: ArrayLike) -> np.ndarray:
    """A read-only complex128 copy."""
    array = numeric(name, values).astype(np.complex128, order="C")
    try:
        finite(name, array)
    except ItemError as error:
        raise InputError(f"{error.cause} (at index {error.row})") from None
    array.flags.writeable = False
    return array


def bits(name: str, values: ArrayLike) -> np.ndarray:
    """Zeros and ones, as uint8."""
    array = np.atleast_1d(values)
    ones = array == 1
    if (others := array[~(ones | (array == 0))]).size:
        raise InputError(f"{name} holds {others[0]}; give zeros and ones, such as llrs > 0")
    return ones.view(np.uint8)


def optional_module(module: str, package: str, purpose: str) -> ModuleType:
    """Imports a library that only one feature needs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {package}, which failed to import ({error}); "
            f"run: pip install '{package}' numpy=={np.__version__}"
        ) from error


def require_gnu_radio() -> None:
    try:
        importlib.import_module("gnuradio.gr")
    except ImportError as error:
        raise GnuRadioMissing(
            f"this needs GNU Radio, which {sys.executable} cannot import "
            f"({str(error).strip().splitlines()[0]}); install it, and install gr-onebitprq in a "
            "venv made from its Python with --system-site-packages. Sweeps work without it"
        ) from error
