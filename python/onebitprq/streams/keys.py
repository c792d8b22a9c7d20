"""The tags that describe a stream's link, as Python values. docs/tags.md gives their meanings."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..link.adc import checked_bits
from ..link.qam import qam_of
from ..support import checks, limits
from ..support.checks import InputError


def _vector(name: str, value: Any) -> np.ndarray:
    """Flat. Its length and finiteness are checked where it is used."""
    values = checks.numeric(name, value)
    if values.ndim == 0:
        raise InputError(f"{name} is the scalar {value!r}; give a c32vector")
    return values.ravel()


def _bins(name: str, value: Any) -> np.ndarray:
    values = _vector(name, value)
    if not (np.abs(values) <= limits.MAX_FFT_LEN).all() or (values != values.real.round()).any():
        raise InputError(f"{name} holds {values}; give FFT bins, which are whole numbers")
    return values.real.astype(np.int32)


def _integer(low: int, high: int) -> Callable[[str, Any], int]:
    return lambda name, value: checks.integer(name, value, low, high)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "frame_len": _integer(1, limits.MAX_FRAME_LEN),
    "frame_index": _integer(0, 2**63 - 1),
    "idle_len": _integer(0, limits.MAX_FRAME_LEN),
    "num_pilots": _integer(0, limits.MAX_PILOTS),
    "order": lambda name, value: qam_of(value).order,
    "csi": _vector,
    "thresholds": _vector,
    "pilots": _vector,
    "noise_var": checks.positive,
    "csi_error_var": lambda name, value: checks.number(name, value, 0),
    "adc_bits": lambda name, value: checked_bits(value, name),
    "adc_step": checks.positive,
    "fft_len": _integer(2, limits.MAX_FFT_LEN),
    "cp_len": _integer(0, limits.MAX_FFT_LEN),
    "carriers": _bins,
    "pilot_carriers": _bins,
    "pilot_symbols": _vector,
    "effective_taps": lambda name, value: checks.number(name, value, 1),
    "settings_revision": _integer(0, 2**63 - 1),
    "rewound": _integer(0, 2**63 - 1),
    "skipped": _integer(0, 1),
    "frame_start": _integer(0, 2**63 - 1),
    "trusted": _integer(0, 1),
}
# What uplink_receiver says of a frame. Other streams may use these names for tags of their own.
RECEPTION_KEYS = frozenset({"frame_start", "trusted"})
KEYS = frozenset(_CHECKS) - RECEPTION_KEYS
ADC_KEYS = frozenset({"adc_bits", "adc_step"})
GRID_KEYS = ("fft_len", "cp_len", "carriers", "pilot_carriers", "pilot_symbols")
COMPLEX_KEYS = frozenset(key for key, check in _CHECKS.items() if check is _vector)
VECTOR_KEYS = frozenset(key for key, check in _CHECKS.items() if check in (_vector, _bins))
# Each block that changes something makes a value of its own, so several may meet on one item.
REVISION_KEYS = frozenset({"settings_revision", "rewound"})

# (row, key, value)
Tag = tuple[int, str, Any]


def check_no_conflict(key: str, first: Any, second: Any) -> None:
    """Two values of a tag on one item must be equal, since nothing says which of them holds."""
    if key in REVISION_KEYS or first is second:
        return
    if not np.array_equal(first, second, equal_nan=True):
        values = "" if key in VECTOR_KEYS else f" ({first} and {second})"
        raise InputError(
            f"two different {key} tags{values} are on this item, as when an adder passes on the "
            "tags of all its inputs; keep one with a Tag Gate, or state the link with link_tagger"
        )


def checked(key: str, value: Any) -> Any:
    """The value of one of `KEYS` or `RECEPTION_KEYS`. Vectors come flat."""
    return _CHECKS[key](f"the {key} tag", value)
