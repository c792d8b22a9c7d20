"""The link's stream tags, between PMTs and Python values."""

import ctypes
import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pmt

from ...streams.clock import Time
from ...streams.keys import COMPLEX_KEYS, KEYS, RECEPTION_KEYS, VECTOR_KEYS, checked

# Copying a vector's memory is tens of times faster than pmt.to_pmt and pmt.to_python. PMT gives its
# address in a capsule. These functions keep the GIL, where ctypes.memmove would let go of it.
_copy = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t)(
    ctypes.cast(ctypes.memmove, ctypes.c_void_p).value or 0
)
_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_bytes_at = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t)(
    ("PyBytes_FromStringAndSize", ctypes.pythonapi)
)
_COMPLEX = np.dtype(np.complex64)
# More frames than the buffers hold, so that the first block to read a number does so for all.
_REMEMBERED_NUMBERS = 2**13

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
        values = np.ascontiguousarray(value, np.complex64)
        vector = pmt.make_c32vector(values.size, 0j)
        if values.size:
            _copy(_address_in(pmt.blob_data(vector), None), values.ctypes.data, values.nbytes)
        return vector
    return _encode_scalar(value)


def encode_all(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: encode(value) for key, value in values.items()}


@functools.lru_cache(maxsize=64, typed=True)
def _encode_scalar(value: int | float) -> Any:
    return pmt.from_double(value) if isinstance(value, float) else pmt.from_long(value)


def encode_time(time: Time) -> Any:
    """As UHD's `rx_time` and `tx_time` are."""
    return pmt.make_tuple(pmt.from_uint64(time.seconds), pmt.from_double(time.fraction))


def encode_pdu(metadata: Mapping[str, Any], data: bytes) -> Any:
    entries, vector = pmt.make_dict(), pmt.make_u8vector(len(data), 0)
    for key, value in metadata.items():
        encoded = encode_time(value) if isinstance(value, Time) else pmt.to_pmt(value)
        entries = pmt.dict_add(entries, pmt.intern(key), encoded)
    if data:
        _copy(_address_in(pmt.blob_data(vector), None), data, len(data))
    return pmt.cons(entries, vector)


def bytes_in(vector: Any) -> bytes:
    size = pmt.blob_length(vector)
    return _bytes_at(_address_in(pmt.blob_data(vector), None), size) if size else b""


def _complex_values(vector: Any) -> np.ndarray:
    return np.frombuffer(bytes_in(vector), _COMPLEX)


def plain(value: Any) -> Any:
    """A PMT's Python value, unchecked."""
    if pmt.is_c32vector(value):
        return _complex_values(value)
    if pmt.is_integer(value):
        return pmt.to_long(value)
    if pmt.is_real(value):
        return pmt.to_double(value)
    try:
        return pmt.to_python(value)
    except (ValueError, TypeError, RuntimeError):
        return pmt.write_string(value)


SYMBOLS = {key: pmt.intern(key) for key in KEYS | RECEPTION_KEYS}
# While we hold a PMT, pybind11 hands back the same Python object for it. So PMTs work as keys.
NAMES = {SYMBOLS[key]: key for key in KEYS}


def _decoder(key: str) -> Callable[[Any], Any]:
    def decoded(value: Any) -> Any:
        return checked(key, plain(value))

    def vector(value: Any) -> Any:
        return _complex_values(value) if pmt.is_c32vector(value) else decoded(value)

    # A vector is read anew each time, because any block can write to it.
    if key in COMPLEX_KEYS:
        return vector
    return decoded if key in VECTOR_KEYS else functools.lru_cache(_REMEMBERED_NUMBERS)(decoded)


DECODERS = {key: _decoder(key) for key in SYMBOLS}


def decode(key: str, value: Any) -> Any:
    """The checked value of one of `KEYS`."""
    return DECODERS[key](value)
