"""Which ADC a file's samples came from, and quantizing them further as they are read."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..link.adc import Adc
from ..link.adc import checked_bits
from ..streams.keys import Tag
from ..support import checks
from ..support.checks import InputError
from ..diagnostics import warn
from ..diagnostics import DoubtfulSetting

SHOWN_SAMPLES = 2**21  # the first ones, which show the kind of samples and their power
_WINDOW_SAMPLES, _QUIET = 4096, 1 / 4  # windows this far below the loudest are gaps


class Resolution(NamedTuple):
    """Of the samples as they are handed on."""

    bits: float = 1
    step: float | None = None
    quantizes: bool = False

    @property
    def settings(self) -> dict[str, Any]:
        """As tags, or as arguments."""
        return {"adc_bits": self.bits} | ({"adc_step": self.step} if self.step else {})

    def samples(self, stored: np.ndarray) -> np.ndarray:
        """Complex64. NaN and infinite values stay, to be skipped or refused."""
        samples = np.ascontiguousarray(stored, np.complex64)
        if not self.quantizes:
            return samples
        parts = samples.view(np.float32)
        r = Adc.checked(self.bits, self.step).convert(parts.astype(float))
        return np.where(np.isfinite(parts), r, parts).astype(np.float32).view(np.complex64)

    def check_steady(self, tags: Iterable[Tag]) -> None:
        """For a reader that cannot follow a recording's changes. Any sample has a sign."""
        if self.quantizes and self.bits == 1:
            return
        for _, key, value in tags:
            if key == "adc_bits" and value != (math.inf if self.quantizes else self.bits):
                raise InputError(f"adc_bits changes to {value}; split the recording there")


def settled_resolution(
    path: object, own: Mapping[str, Any], flags: Mapping[str, Any], first: Callable[[], np.ndarray]
) -> Resolution:
    """`own` is what the file says. `first` reads its first (B, N) samples."""
    stored = checked_bits(own["adc_bits"]) if "adc_bits" in own else None
    bits = flags.get("adc_bits", stored or 1)
    step = None
    if 1 < bits < math.inf and (step := flags.get("adc_step", own.get("adc_step"))) is not None:
        step = checks.positive("adc_step", step)
    elif "adc_step" in flags:
        raise InputError(f"--adc-step is for 2 to 7 bits, and adc_bits is {bits}; give --adc-bits")
    if "adc_bits" not in flags or bits == stored:
        return Resolution(bits, step)
    if stored and stored < math.inf and bits != 1:
        raise InputError(f"--adc-bits is {bits} and {path} says {stored}; leave it out, or give 1")
    parts = np.ascontiguousarray(first(), np.complex64).ravel().view(np.float32)
    parts = parts[np.repeat(np.isfinite(parts.view(np.complex64)), 2)]
    if not stored and _are_samples_of(bits, np.unique(parts), path):
        return Resolution(bits, step)
    if not (parts < 0).any():
        raise InputError(f"{path} begins with no negative I or Q; centre its samples on 0")
    adc = Adc.for_power(bits, step, _power_of_bursts(parts))
    return Resolution(bits, adc.width or None, quantizes=True)


def _are_samples_of(bits: float, values: np.ndarray, path: object) -> bool:
    if len(values) <= 2 and bits != 1:
        warn(DoubtfulSetting(f"--adc-bits is {bits}, but {path} looks like one-bit samples"))
    if bits in (1, math.inf):
        return bits == math.inf or len(values) <= 2
    odd, largest = bool(np.all(values % 2 == 1)), np.abs(values).max(initial=0)
    if odd and largest >= 2**bits:
        raise InputError(
            f"--adc-bits is {bits}, but {path} holds odd numbers up to {largest:g}, as an ADC of "
            "more bits gives; give its bits, or 1"
        )
    return odd


def _power_of_bursts(parts: np.ndarray) -> float:
    windows = np.array_split(parts, max(1, len(parts) // (2 * _WINDOW_SAMPLES)))
    powers = np.array([2 * np.mean(each.astype(float) ** 2) for each in windows])
    return float(powers[powers >= _QUIET * powers.max()].mean())
