"""The link's stream tags, between PMTs and Python values."""

import functools
import itertools
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt

from .. import checks, limits
from ..checks import InputError
from ..link.qam import qam_of

# PMT's serial form of a c32vector: type, subtype, count, one byte of padding; big-endian values.
# Going through it is several times faster than pmt.to_pmt and pmt.to_python.
_VECTOR_HEADER = struct.Struct(">2sI2s")

_revisions = itertools.count(1)


def new_revision() -> int:
    """A value for `settings_revision` that no block in this process has used."""
    return next(_revisions)


def encode(value: int | float | np.ndarray) -> Any:
    if isinstance(value, np.ndarray):
        header = _VECTOR_HEADER.pack(b"\x0a\x0a", value.size, b"\x01\x00")
        return pmt.deserialize_str(header + value.astype(">c8").tobytes())
    return _encode_scalar(value)


@functools.lru_cache(maxsize=64, typed=True)
def _encode_scalar(value: int | float) -> Any:
    return pmt.from_double(value) if isinstance(value, float) else pmt.from_long(value)


def plain(value: Any) -> Any:
    """A PMT's Python value, unchecked."""
    if pmt.is_integer(value):
        return pmt.to_long(value)
    if pmt.is_real(value):
        return pmt.to_double(value)
    if pmt.is_c32vector(value):
        serial = pmt.serialize_str(value)
        count = _VECTOR_HEADER.unpack_from(serial)[1]
        return np.frombuffer(serial, ">c8", count, _VECTOR_HEADER.size)
    try:
        return pmt.to_python(value)
    except (ValueError, TypeError, RuntimeError):
        return pmt.write_string(value)


def _vector(name: str, value: Any) -> np.ndarray:
    """Whoever uses the values checks them."""
    values = checks.numeric(name, value)
    if values.ndim == 0:
        raise InputError(f"{name} is the scalar {value!r}; give a c32vector")
    return values.ravel()


def _integer(low: int, high: int) -> Callable[[str, Any], int]:
    return lambda name, value: checks.integer(name, value, low, high)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "frame_len": _integer(1, limits.MAX_FRAME_LEN),
    "frame_index": _integer(0, 2**63 - 1),
    "num_pilots": _integer(0, limits.MAX_PILOTS),
    "order": lambda name, value: qam_of(value).order,
    "csi": _vector,
    "thresholds": _vector,
    "pilots": _vector,
    "noise_var": checks.positive,
    "csi_error_var": lambda name, value: checks.number(name, value, 0),
    "settings_revision": _integer(0, 2**63 - 1),
}
KEYS = frozenset(_CHECKS)
SYMBOLS = {key: pmt.intern(key) for key in KEYS}
# While we hold a PMT, pybind11 hands back the same Python object for it. So PMTs work as keys.
NAMES = {symbol: key for key, symbol in SYMBOLS.items()}
_VECTOR_KEYS = frozenset(key for key, check in _CHECKS.items() if check is _vector)


def decode(key: str, value: Any) -> Any:
    """The checked value of one of `KEYS`. Vectors come flat."""
    return _decode(key, value) if key in _VECTOR_KEYS else _decode_scalar(key, value)


def _decode(key: str, value: Any) -> Any:
    return _CHECKS[key](f"the {key} tag", plain(value))


_decode_scalar = functools.lru_cache(maxsize=64)(_decode)
