"""The pair of comparators, or of ADCs, behind each antenna, and checks of their samples."""

from __future__ import annotations

import math
from collections.abc import Sequence
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.loading import kernel_for
from ..support import checks
from ..support.checks import InputError, ItemError
from ..support.wording import counted
from .adc import ONE_BIT, Adc, warn_of_unused_step

_CACHED_WORDS = 2**16  # 64-bit words that stay in the CPU's cache between two passes
_SIGN_BIT, _BITS_OF_ONE = np.array([-0.0, 1.0], np.float32).view(np.uint32)


def checked_thresholds(thresholds: ArrayLike | None, num_antennas: int) -> np.ndarray:
    """(N,) complex, from a row or a column; None means zeros."""
    tau = checks.finite_complex(
        "thresholds", np.zeros(num_antennas) if thresholds is None else thresholds
    )
    if tau.size != num_antennas or max(tau.shape, default=1) != num_antennas:
        raise InputError(
            f"thresholds has shape {tau.shape}; give {counted(num_antennas, 'value')}, one for "
            "each antenna"
        )
    return tau.reshape(num_antennas)


def compare(y: np.ndarray, thresholds: np.ndarray, out: np.ndarray, adc: Adc = ONE_BIT) -> None:
    """`quantize` without its checks, for contiguous arrays of one complex type."""
    part = y.real.dtype
    if adc.bits != 1:
        out.view(np.float32)[:] = adc.convert(y.view(part).astype(float) - thresholds.view(part))
        return
    signs = out.view(np.float32)
    np.multiply(y.view(part) >= thresholds.view(part), np.float32(2), out=signs)
    signs -= 1


def comparator_kernel(backend: str) -> ModuleType | None:
    return kernel_for("link", "comparators", backend, quiet=True)


def compare_segments(
    y: np.ndarray,
    segments: Sequence[tuple[slice, np.ndarray]],
    out: np.ndarray,
    adc: Adc = ONE_BIT,
    backend: str = "auto",
) -> None:
    """`compare` for complex64 y, which must be finite. `segments` pair rows with thresholds."""
    kernel = comparator_kernel(backend)
    if not (kernel and kernel.run(y, segments, out, adc)):
        checks.finite("y", y)
        for rows, thresholds in segments:
            compare(y[rows], thresholds, out[rows], adc)


def quantize(
    y: ArrayLike,
    thresholds: ArrayLike | None = None,
    adc_bits: float = 1,
    adc_step: float | None = None,
) -> np.ndarray:
    """Gives what the ADCs make of y. For one bit, r = sign(Re(y − τ)) + j·sign(Im(y − τ)).

    Args:
        y: (..., N) complex values at the N antennas, in any unit.
        thresholds: (N,) complex thresholds τ, in the unit of y. None means zeros. A value exactly
            on its threshold gives +1.
        adc_bits: The bits for each of I and Q. With 2 to 7, each is the odd number 2·floor((y −
            τ)/step) + 1, within ±(2^bits − 1). With `math.inf`, r is y − τ itself.
        adc_step: That step, in the unit of y. It is needed for 2 to 7 bits.

    Returns:
        The samples r, as complex64 with the shape of y.

    Example:
        >>> import onebitprq as ob
        >>> ob.quantize([[0.3 - 2j, 0.5]], [0.5, 0.5]).tolist()
        [[(-1-1j), (1+1j)]]
        >>> ob.quantize([[0.3 - 2j, 1.2]], adc_bits=2, adc_step=1).tolist()
        [[(1-3j), (3+1j)]]
    """
    adc = Adc.checked(adc_bits, adc_step)
    warn_of_unused_step(adc.bits, adc_step)
    received = checks.numeric("y", y)
    if received.ndim == 0:
        raise InputError(f"y is the scalar {y!r}; give an array of shape (vectors, antennas)")
    checks.finite("y", received)
    tau = checked_thresholds(thresholds, received.shape[-1])
    offsets = np.ascontiguousarray(received - tau).view(np.float64)
    return adc.convert(offsets).astype(np.float32).view(np.complex64)


def _all_signs(words: np.ndarray) -> bool:
    """Whether all bits but the signs are those of 1 + 1j. By pieces, to read memory once."""
    return all(
        int(fold.reduce(words[first : first + _CACHED_WORDS])) & 0x7FFFFFFF_7FFFFFFF
        == 0x3F800000_3F800000
        for first in range(0, len(words), _CACHED_WORDS)
        for fold in (np.bitwise_and, np.bitwise_or)
    )


def check_samples(name: str, samples: np.ndarray, first_row: int = 0, bits: float = 1) -> None:
    """Refuses contiguous (B, N) complex samples that an ADC of so many bits cannot give."""
    if (
        bits == 1
        and samples.dtype == np.complex64
        and _all_signs(samples.reshape(-1).view(np.uint64))
    ):
        return
    parts, top = samples.view(samples.real.dtype), 2**bits - 1
    if bits == math.inf:
        good, rule = np.isfinite(parts), "NaN and infinite values cannot be used"
    elif bits == 1:
        good = np.abs(parts) == 1
        rule = (
            "one-bit samples are ±1±1j, as quantize() and prq_comparator_bank make them; "
            "for other samples, set adc_bits"
        )
    else:
        good = (np.abs(parts) <= top) & (2 * np.floor(parts / 2) + 1 == parts)
        rule = (
            f"with adc_bits={bits}, I and Q are odd numbers within ±{top}, as quantize() makes them"
        )
    if not good.all():
        row, column = np.argwhere(~good)[0]
        value = samples[row, column // 2]
        raise ItemError(
            first_row + int(row), f"{name} holds {value} at antenna {column // 2}; {rule}"
        )


def as_samples(r: ArrayLike, bits: float = 1) -> np.ndarray:
    """(..., N) contiguous complex64. Values that had that type already are not checked."""
    given = checks.numeric("r", r)
    if given.ndim == 0 or given.shape[-1] == 0:
        raise InputError(f"r has shape {given.shape}; give an array of shape (vectors, antennas)")
    if given.dtype != np.complex64:  # before rounding can hide a value
        exact = np.ascontiguousarray(given, np.complex128)
        check_samples("r", exact.reshape(-1, given.shape[-1]), bits=bits)
    return np.ascontiguousarray(given, np.complex64)


def checked_samples(r: ArrayLike, bits: float = 1) -> np.ndarray:
    """Samples (..., N) as contiguous complex64."""
    samples = as_samples(r, bits)
    check_samples("r", samples.reshape(-1, samples.shape[-1]), bits=bits)
    return samples


def signs_of(samples: np.ndarray) -> np.ndarray:
    """What one-bit ADCs would have given, from contiguous complex64 samples of any ADC."""
    words = samples.view(np.uint32) & _SIGN_BIT  # several times as fast as `np.copysign`
    words |= _BITS_OF_ONE
    return words.view(np.complex64)
