"""Which ADC a file's samples came from, and quantizing them further as they are read."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import DoubtfulSetting, FileAssumption, warn
from ..link.adc import Adc, checked_bits
from ..streams.keys import Tag
from ..support import checks
from ..support.checks import InputError

# At a file's start, to find the ADC and the power. More are slower; fewer may see only a gap.
INSPECTED_SAMPLES = 2**21
_WINDOW_SAMPLES = 4096  # over which the power is measured
_GAP_POWER = 1 / 4  # a window with less than this share of the strongest's lies between bursts
# In vectors. A longer limit takes a few frames among gaps for a transient.
_LONGEST_TRANSIENT, _TRANSIENT_WINDOW = 512, 8


class AdcResolution(NamedTuple):
    """The bits and the step of the samples that the receiver gets."""

    bits: float = 1
    step: float | None = None
    quantizes: bool = False  # whether the stored samples are finer, and are quantized on reading

    @property
    def settings(self) -> dict[str, Any]:
        """As a stream's tags, or as a receiver's keyword arguments."""
        return {"adc_bits": self.bits} | ({"adc_step": self.step} if self.step else {})

    def convert(self, stored: np.ndarray) -> np.ndarray:
        """Complex64. NaN and infinite values stay, to be skipped or refused."""
        samples = np.ascontiguousarray(stored, np.complex64)
        if not self.quantizes:
            return samples
        iq_values = samples.view(np.float32)
        r = Adc.checked(self.bits, self.step).convert(iq_values.astype(float))
        return np.where(np.isfinite(iq_values), r, iq_values).astype(np.float32).view(np.complex64)

    def check_unchanged(self, tags: Iterable[Tag]) -> None:
        """Refuses a change of a recording's adc_bits, unless only the samples' signs are used."""
        if self.quantizes and self.bits == 1:
            return
        for _, key, value in tags:
            if key == "adc_bits" and value != (math.inf if self.quantizes else self.bits):
                raise InputError(f"adc_bits changes to {value}; split the recording there")


def find_resolution(
    path: object,
    in_file: Mapping[str, Any],
    stated: Mapping[str, Any],
    read_first: Callable[[], np.ndarray],
    burst_len: float = 0,
) -> AdcResolution:
    """From the adc_bits and adc_step of the file and the user, or else from its first samples.

    `burst_len` is the frames' length, if they lie among gaps.
    """
    stored = checked_bits(in_file["adc_bits"]) if "adc_bits" in in_file else None
    bits = stated.get("adc_bits", stored or 1)
    step = stated.get("adc_step", in_file.get("adc_step")) if 1 < bits < math.inf else None
    if step is not None:
        step = checks.positive("adc_step", step)
    elif "adc_step" in stated:
        raise InputError(f"--adc-step is for 2 to 7 bits, and adc_bits is {bits}; give --adc-bits")
    if "adc_bits" not in stated or bits == stored:
        return AdcResolution(bits, step)
    if stored and stored < math.inf and bits != 1:
        raise InputError(f"--adc-bits is {bits} and {path} says {stored}; leave it out, or give 1")
    first = np.ascontiguousarray(read_first(), np.complex64)
    first = first[np.isfinite(first).all(axis=1)]
    iq_values = first.ravel().view(np.float32)
    if not stored and _are_adc_outputs(bits, np.unique(iq_values), path):
        return AdcResolution(bits, step)
    if not (iq_values < 0).any():
        raise InputError(f"{path} begins with no negative I or Q; centre its samples on 0")
    lasting = _without_transients(first, burst_len)
    if (dropped := len(first) - len(lasting)) and step is None and 1 < bits < math.inf:
        text = (
            f"{path} has {dropped:,} loud rows that are taken for a transient, so the ADC's step "
            "is set from the others; if they are the signal, give --adc-step"
        )
        warn(FileAssumption(text, setting="adc_step", value=dropped))
    adc = Adc.for_power(bits, step, _power_of_bursts(lasting))
    return AdcResolution(bits, adc.width or None, quantizes=True)


def _are_adc_outputs(bits: float, values: np.ndarray, path: object) -> bool:
    """Whether these distinct I and Q values are already the outputs of such an ADC."""
    if len(values) <= 2 and bits != 1:
        text = f"--adc-bits is {bits}, but {path} looks like one-bit samples"
        warn(DoubtfulSetting(text, setting="adc_bits", value=bits))
    if bits in (1, math.inf):
        return bits == math.inf or len(values) <= 2
    odd, largest = bool(np.all(values % 2 == 1)), np.abs(values).max(initial=0)
    if odd and largest >= 2**bits:
        raise InputError(
            f"--adc-bits is {bits}, but {path} holds odd numbers up to {largest:g}, as an ADC of "
            "more bits gives; give its bits, or 1"
        )
    return odd


def _without_transients(samples: np.ndarray, burst_len: float) -> np.ndarray:
    """Drops rows that are far louder than any level that lasts, as while an AGC settles."""
    lasting_rows = int(min(_LONGEST_TRANSIENT, len(samples) // 2, burst_len or math.inf))
    edges = np.arange(0, len(samples), _TRANSIENT_WINDOW)
    lengths = np.diff(edges, append=len(samples))
    powers = np.add.reduceat((np.abs(samples).astype(float) ** 2).sum(axis=1), edges) / lengths
    # A burst fills all but two of its windows.
    lasting = np.sort(powers)[::-1][max(0, lasting_rows // _TRANSIENT_WINDOW - 2)]
    return samples[np.repeat(_GAP_POWER * powers <= (lasting or math.inf), lengths)]


def _power_of_bursts(samples: np.ndarray) -> float:
    iq_values = samples.ravel().view(np.float32)
    windows = np.array_split(iq_values, max(1, len(iq_values) // (2 * _WINDOW_SAMPLES)))
    powers = np.array([2 * np.mean(each.astype(float) ** 2) for each in windows])
    return float(powers[powers >= _GAP_POWER * powers.max()].mean())
