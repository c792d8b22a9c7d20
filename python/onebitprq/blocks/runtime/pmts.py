"""The link's stream tags, between PMTs and Python values."""

import functools
import itertools
import struct
from typing import Any

import numpy as np
import pmt

from ...streams.keys import KEYS, RECEPTION_KEYS, VECTOR_KEYS, checked

# PMT's serial form of a c32vector: type, subtype, count, one byte of padding; big-endian values.
# Going through it is several times faster than pmt.to_pmt and pmt.to_python.
_VECTOR_HEADER = struct.Struct(">2sI2s")

_revisions = itertools.count(1)


def new_revision(key: str = "settings_revision") -> dict[str, Any]:
    """A tag whose value no block in this process has used."""
    return {key: encode(next(_revisions))}


@functools.lru_cache(maxsize=64)
def simulator_id(noise_var: float) -> Any:
    """The `srcid` of a simulated link's noise_var tag, which vouches that E|h|² is 1.

    It names the value, so it no longer fits a tag that another block has rescaled.
    """
    return pmt.intern(f"onebitprq simulator, N0 = {noise_var!r}")


SIMULATOR_ID = pmt.intern("onebitprq simulator")  # of its csi tag


def encode(value: int | float | np.ndarray) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype == np.int32:
            return pmt.init_s32vector(value.size, value.tolist())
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


SYMBOLS = {key: pmt.intern(key) for key in KEYS | RECEPTION_KEYS}
# While we hold a PMT, pybind11 hands back the same Python object for it. So PMTs work as keys.
NAMES = {SYMBOLS[key]: key for key in KEYS}


def decode(key: str, value: Any) -> Any:
    """The checked value of one of `KEYS`."""
    return checked(key, plain(value)) if key in VECTOR_KEYS else _decode_scalar(key, value)


@functools.lru_cache(maxsize=64)
def _decode_scalar(key: str, value: Any) -> Any:
    return checked(key, plain(value))
